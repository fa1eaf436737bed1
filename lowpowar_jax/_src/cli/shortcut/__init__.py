"""Lets the command run its compiled programs without tracing them again.

JAX finds a program in its cache by the traced code, and tracing takes longer than mapping an image.
The index here finds the same entry by the call. The programs stay in JAX's cache, under its rules.
"""
