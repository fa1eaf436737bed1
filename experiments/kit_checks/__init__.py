"""The tables of docs/kit.md, which experiments/check_kit.py prints."""
