"""Clips, a frame at a time. PyAV is imported only when one is opened.

Example:
    with video.reading("clip.mp4") as clip, video.writing("out.mkv", clip) as output:
        for frame in clip:
            output.write(frame.rgb // 2, frame)
"""

import contextlib
import importlib
import os
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, numbered, stored
from lowpowar_jax._src.formats.decoders import png

if TYPE_CHECKING:
    from lowpowar_jax._src.formats.video.clip import Clip
    from lowpowar_jax._src.formats.video.writer import Writer

_CONTAINERS = {".mkv": "matroska", ".mp4": "mp4", ".m4v": "mp4", ".mov": "mov"}
WRITE_SUFFIXES = tuple(_CONTAINERS)
SUFFIXES = (
    *WRITE_SUFFIXES,
    *(".webm", ".avi", ".mpg", ".mpeg", ".wmv", ".y4m", ".flv", ".ogv", ".3gp", ".ivf"),
    *(".ts", ".mts", ".m2ts"),  # Transport streams.
    *(".h264", ".264", ".h265", ".265", ".hevc", ".m2v", ".obu", ".mjpeg", ".mjpg"),  # Bare ones.
)


def is_clip(path: str | os.PathLike[str]) -> bool:
    """Returns whether this names a video, an animated GIF, PNG or WebP, or numbered frames."""
    if Path(path).suffix.lower() in SUFFIXES or numbered.is_pattern(path):
        return True
    # A broken file is left to be reported as an image.
    with contextlib.suppress(InputError):
        return os.path.isfile(path) and _animation(path) is not None
    return False


def takes_fps(path: str | os.PathLike[str]) -> bool:
    """Returns whether this names frames without times: numbered ones, or a bare stream."""
    with contextlib.suppress(InputError, ImportError):
        from lowpowar_jax._src.formats.video import source

        with source.open_video(path) as container:
            return container.format.name in source.BARE_STREAMS
    return numbered.is_pattern(path)


def is_lossy(suffix: str) -> bool:
    """Returns whether written frames may read back differently."""
    return suffix.lower() != ".mkv"


@contextlib.contextmanager
def reading(path: str | os.PathLike[str], fps: Fraction | None = None) -> Iterator["Clip"]:
    """Opens a local clip. Iterate over it once for its frames. `fps` is for those without times."""
    try:
        importlib.import_module("av")
    except ImportError:
        raise InputError(f"{path}: video needs PyAV: pip install av~=18.0") from None
    from lowpowar_jax._src.formats.video import clip, reader, source

    kind = _animation(path) if os.path.isfile(path) else None
    if numbered.is_pattern(path):
        yield clip.from_numbered(path, fps)
    elif kind in ("GIF", "WebP"):
        with local.opened(path) as file, clip.from_animation(file, path, kind) as animation:
            yield animation
    else:  # An animated PNG too, because imageio blends its translucent frames wrongly.
        with source.open_video(path) as container:
            yield reader.Reader(container, path, fps)


@contextlib.contextmanager
def writing(
    path: str | os.PathLike[str],
    template: "Clip",
    *,
    width: int | None = None,
    height: int | None = None,
) -> Iterator["Writer"]:
    """Writes a video with the timing, tags, sound and (by default) size of `template`.

    The file appears only if the block ends without an error.
    """
    from lowpowar_jax._src.formats.video import writer

    container = _CONTAINERS.get(Path(path).suffix.lower())
    if container is None:
        raise InputError(f"{path}: a video's name must end in one of {', '.join(WRITE_SUFFIXES)}")
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder, not a file")
    if all(map(os.path.exists, (path, template.path))) and os.path.samefile(path, template.path):
        raise InputError(f"{path}: would replace the input; choose another name")
    size = width or template.width, height or template.height
    with contextlib.ExitStack() as stack:
        output = writer.Writer(stack, Path(path), container, template, size)
        yield output
        output.finish()


def _animation(path: str | os.PathLike[str]) -> str | None:
    """Returns the format of an image file with several frames."""
    with local.opened(path) as file:
        kind, frames = images.identify(file.read(64)), 1
        with images.blaming(path, kind or "image"):
            if kind == "PNG":
                chunks = png.metadata(file)
                frames = png.frame_count(chunks)
                stored.require_size(*png.size(chunks))
            elif kind in ("GIF", "WebP"):
                from lowpowar_jax._src.formats.decoders import pillow

                with pillow.open_image(file) as plugin:
                    frames = plugin.properties(index=...).n_images
    return kind if frames > 1 else None
