"""Fitting a power model to readings from a meter."""
