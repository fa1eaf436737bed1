"""Video files, a frame at a time. PyAV is imported only when one is opened.

Example:
    with video.reading("clip.mp4") as clip, video.writing("out.mkv", clip) as output:
        for frame in clip:
            output.write(frame.rgb // 2, frame)
"""

import contextlib
import importlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic

if TYPE_CHECKING:
    from lowpowar_jax._src.formats.video.reader import Reader
    from lowpowar_jax._src.formats.video.writer import Writer

_CONTAINERS = {".mkv": "matroska", ".mp4": "mp4", ".m4v": "mp4", ".mov": "mov"}
WRITE_SUFFIXES = tuple(_CONTAINERS)
SUFFIXES = (*WRITE_SUFFIXES, ".webm", ".avi", ".mpg", ".mpeg", ".mts", ".m2ts", ".wmv", ".y4m")


def is_lossy(suffix: str) -> bool:
    """Returns whether written frames may read back differently."""
    return suffix.lower() != ".mkv"


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator["Reader"]:
    """Opens a local video. Iterate over it once for its frames."""
    try:
        importlib.import_module("av")
    except ImportError:
        raise InputError(f"{path}: video needs PyAV: pip install av~=18.0") from None
    from lowpowar_jax._src.formats.video import reader, source

    with source.opened(path) as container:
        yield reader.Reader(container, path)


@contextlib.contextmanager
def writing(
    path: str | os.PathLike[str],
    template: "Reader",
    *,
    width: int | None = None,
    height: int | None = None,
) -> Iterator["Writer"]:
    """Writes a video with the timing, colour tags, sound and (by default) size of `template`.

    The file appears only if the block ends without an error.
    """
    from lowpowar_jax._src.formats.video import writer

    container = _CONTAINERS.get(Path(path).suffix.lower())
    if container is None:
        raise InputError(f"{path}: a video's name must end in one of {', '.join(WRITE_SUFFIXES)}")
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, not a file")
    if os.path.exists(path) and os.path.samefile(path, template.path):
        raise InputError(f"{path}: would replace the input; choose another name")
    size = width or template.width, height or template.height
    with atomic.replacing(path) as scratch, contextlib.ExitStack() as stack:
        output = writer.Writer(stack, scratch, container, template, size, name=str(path))
        yield output
        output.finish()
