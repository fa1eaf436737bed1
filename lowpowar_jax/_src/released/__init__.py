"""Code that only serves what earlier releases stored: their weights, mappings and teacher sets."""
