"""Generating teacher sets: devices, hosts, resumption and reports."""
