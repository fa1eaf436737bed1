"""The side inputs of a teacher set: for each image, an importance mask and a background scene.

A set stores no pixels, so each record names the files that it was solved with.
"""

import collections
import io
import os
import posixpath
import zlib

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, folders, images, stored
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.teacher_sets import paths

# As the arguments of `generate` are called.
MASKS = "importance"
SCENES = "backgrounds"


class Files:
    """The masks or the scenes that a job was given, as a folder tree or as one file."""

    def __init__(self, kind: str, path: str | os.PathLike[str]) -> None:
        path = paths.absolute(path, kind)
        is_one_file = folders.is_image_name(posixpath.basename(path))
        if is_one_file:
            paths.read(path)  # Otherwise every image would report that it is missing.
        self.folder = posixpath.dirname(path) if is_one_file else path
        listed = [posixpath.basename(path)] if is_one_file else paths.names(path)
        self.names = folders.select(listed, path)
        if not self.names:
            raise InputError(f"{path}: holds no images")
        self._can_be_shared = is_one_file or kind == SCENES
        self._by_stem = collections.defaultdict(list)
        for name in self.names:
            self._by_stem[posixpath.splitext(name)[0]].append(name)

    def name_for(self, image_name: str, image_sha256: str) -> str:
        """Returns the file with the image's path, whatever its suffix, or else a shared one."""
        namesakes = self._by_stem.get(posixpath.splitext(image_name)[0], [])
        if image_name in namesakes:
            return image_name
        if len(namesakes) == 1:
            return namesakes[0]
        if namesakes or not self._can_be_shared:
            raise InputError(f"{self.folder}: has {len(namesakes)} files for {image_name}, not one")
        # By content, so that every host and every run makes the same choice.
        return self.names[zlib.crc32(image_sha256.encode()) % len(self.names)]


def decode(kind: str, content: bytes, path: str, shape: tuple[int, ...], side: int) -> np.ndarray:
    """Returns a float32 square, for an image that has this shape within its padding.

    A mask has the file's codes as weights. A scene is linear RGB with a mean luminance of 1.
    """
    if kind == SCENES:  # The world has no black bars, so it is cropped where an image is padded.
        light = coding.decode_on_host(fitting.cover(images.decode(content, path), side, side))
        return (light * fitting.scene_white_nits(light, 1.0, path)).astype(np.float32)
    weights = stored.to_values(images.load_from(io.BytesIO(content), path)).mean(-1)
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.any()):
        raise InputError(f"{path}: is black, or has values that are negative or not finite")
    return fitting.letterbox_mask(weights, shape, side, side)
