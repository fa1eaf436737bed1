"""Comparing methods: their scores, their gains with intervals, the power saved, and the report."""
