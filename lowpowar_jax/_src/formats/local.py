"""Opening a user's file for reading."""

import contextlib
import os
from collections.abc import Iterator
from typing import BinaryIO

from lowpowar_jax._src.errors import InputError


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yields the file in binary mode, or says in one line why it cannot be read."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, not a file")
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(open(path, "rb"))
            is_empty = not file.peek(1)
        except FileNotFoundError:
            raise InputError(f"{path}: no such file") from None
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror or error}") from error
        if is_empty:
            raise InputError(f"{path}: the file is empty")
        yield file
