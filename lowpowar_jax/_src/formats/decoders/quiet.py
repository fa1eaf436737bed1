"""Silences the libraries' remarks on harmless oddities, such as a maker's broken EXIF field."""

import contextlib
import contextvars
import logging
import threading
import warnings
from collections.abc import Iterator

_decoding = contextvars.ContextVar("decoding", default=False)
_warnings_lock = threading.RLock()


def _outside_decoding(record: logging.LogRecord) -> bool:
    return not _decoding.get()


@contextlib.contextmanager
def codec_logs() -> Iterator[None]:
    """Drops what the codecs log from this thread. Other callers still hear from them."""
    for name in ("imagecodecs", "tifffile"):
        logging.getLogger(name).addFilter(_outside_decoding)
    token = _decoding.set(True)
    try:
        yield
    finally:
        _decoding.reset(token)


@contextlib.contextmanager
def pillow_warnings() -> Iterator[None]:
    """Ignores Pillow's warnings. Threads share the filters and take turns, so keep it brief."""
    with _warnings_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        yield
