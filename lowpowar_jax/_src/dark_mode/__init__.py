"""Turns a light page into light on black, and keeps the photos in it."""
