"""Measures a kit: what it shows, how it keeps its budget, and what it costs to run."""
