"""Silences the libraries' remarks on harmless oddities, such as a maker's broken EXIF field."""

import contextlib
import contextvars
import logging
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

_decoding = contextvars.ContextVar("decoding", default=False)
_warnings_lock, _printing_lock = threading.RLock(), threading.Lock()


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


class _OtherThreads:
    """Stands in for a stream, and passes on only what threads that are not decoding write."""

    def __init__(self, stream: TextIO):
        self._stream = stream

    def write(self, text: str) -> int:
        return len(text) if _decoding.get() else self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def exr_reports() -> Iterator[None]:
    """Drops what OpenEXR prints about damage: to Python's stdout, and from C to stderr.

    Use it within `codec_logs`. What other threads send to stderr meanwhile comes afterwards.
    """

    def replay() -> None:
        held.seek(0)
        os.write(2, b"".join(line for line in held if b"EXR_ERR" not in line))

    with _printing_lock, contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stdout and _OtherThreads(sys.stdout)))
        with contextlib.suppress(OSError):  # There may be no stderr, or no room for a file.
            held = stack.enter_context(tempfile.TemporaryFile())
            stack.callback(os.close, saved := os.dup(2))
            stack.callback(replay)
            stack.callback(os.dup2, saved, 2)
            os.dup2(held.fileno(), 2)
        yield
