"""Colour and displays."""
