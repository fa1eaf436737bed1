"""Comparing methods: backgrounds, power savings and the report."""
