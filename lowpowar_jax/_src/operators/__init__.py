"""Tone curves."""
