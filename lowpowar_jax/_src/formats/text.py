"""Users' text files, as editors, shells and spreadsheets save them."""

import codecs
import os
import re

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import local

MAX_BYTES = 2**28

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read(path: str | os.PathLike[str], *, legacy: bool = False) -> str:
    """Returns a file's text with plain line ends and no byte-order mark.

    Args:
      path: a file in UTF-8, UTF-16 or UTF-32.
      legacy: also accept an 8-bit code page. Which one cannot be known, so this is only for
        callers to whom letters outside ASCII mean nothing.
    """
    with local.opened(path) as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES >> 20} MB for text")
    if data.startswith(_SPREADSHEETS):
        raise InputError(f"{path}: is a workbook or an archive, not text; export it as text")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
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


def _encoding(data: bytes) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    start = data[:256]
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"
