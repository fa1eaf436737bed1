"""Mapping streams without flicker."""
