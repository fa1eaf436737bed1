"""Any format of 8 bits that imageio's Pillow plugin reads."""

import contextlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import imageio.v3 as imageio
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.decoders import exif, quiet, stored


def decode(file: BinaryIO) -> stored.Stored:
    """Returns the first frame. In a phone's JPEG, the others are depth and gain maps."""
    with opened(file) as plugin:
        return first_frame(plugin)


@contextlib.contextmanager
def opened(file: BinaryIO) -> Iterator[Any]:
    """Reads the header alone, and refuses an image over the size limit. Closes the file."""
    file.seek(0)
    with contextlib.ExitStack() as stack:
        with quiet.pillow_warnings():
            try:
                plugin = stack.enter_context(imageio.imopen(file, "r", plugin="pillow"))
            except OSError as error:
                if isinstance(error.__cause__, Image.DecompressionBombError):
                    raise InputError(f"is {stored.TOO_LARGE}") from None
                raise
            stored.require_size(*plugin.properties(index=0).shape[1::-1])
            # imageio trips over a broken EXIF block, but Pillow parses it only once.
            with contextlib.suppress(*exif.ERRORS):
                plugin.metadata(index=0)
        yield plugin


def first_frame(plugin: Any) -> stored.Stored:
    info = plugin.metadata(index=0)
    mode = "RGBA" if "transparency" in info else {"P": "RGBA", "1": "L"}.get(info["mode"])
    # Unlike `read`, `iter` leaves Pillow's global setting for GIF files alone.
    samples = next(plugin.iter(mode=mode))
    orientation, space = exif.read(info.get("exif"))
    samples, model = stored.grey_or_rgb(samples)
    model = "cmyk" if info["mode"] == "CMYK" else model
    icc = info.get("icc_profile")
    return stored.Stored(samples, model, icc=icc, space=space, orientation=orientation)
