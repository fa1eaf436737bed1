"""Resumable training runs: the loops, files and flags around the pure steps."""
