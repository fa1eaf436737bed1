"""Reading a user's file: its bytes, or its text as editors, shells and spreadsheets save it."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from lowpowar_jax._src.errors import InputError

_MAX_TEXT_BYTES = 2**28
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yields the file in binary mode, or says in one line why it cannot be read."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, not a file")
    with contextlib.ExitStack() as stack:
        with trying("read", path):
            try:
                file = stack.enter_context(open(path, "rb"))
            except FileNotFoundError:
                raise InputError(f"{path}: no such file") from None
            is_empty = not file.peek(1)
        if is_empty:
            raise InputError(f"{path}: the file is empty")
        yield file


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Puts the name of the file before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


@contextlib.contextmanager
def trying(action: str, path: object, failure: Any = OSError) -> Iterator[None]:
    """Turns a failure of the file system, or of FFmpeg, into one line."""
    try:
        yield
    except failure as error:
        raise InputError(f"{path}: cannot {action}: {error.strerror or error}") from error


def read_text(path: str | os.PathLike[str], *, legacy: bool = False) -> str:
    """Returns a file's text with plain line ends and no byte-order mark.

    Args:
      path: a file in UTF-8, UTF-16 or UTF-32.
      legacy: also accept an 8-bit code page. Which one cannot be known, so this is only for
        callers to whom letters outside ASCII mean nothing.
    """
    with opened(path) as file:
        data = file.read(_MAX_TEXT_BYTES + 1)
    if len(data) > _MAX_TEXT_BYTES:
        raise InputError(f"{path}: is over the limit of {_MAX_TEXT_BYTES >> 20} MB for text")
    if data.startswith(_SPREADSHEETS):
        raise InputError(f"{path}: is a workbook or an archive, not text; export it as text")
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        text = data.decode("cp1252", "replace")
        if "\0" not in text and not legacy:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    # Loggers that lose power leave NULs at the end, and DOS tools a Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    return re.sub(r"\r*\n|\r", "\n", text)
