"""Power-constrained tone mapping for AR displays."""

__version__ = "0.1.0"
