"""Finds the images in a folder tree."""

import os
from pathlib import Path

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images


def find_images(folder: str | os.PathLike[str]) -> list[Path]:
    """Returns the images at any depth, sorted, without hidden files and folders."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot list this folder: {error.strerror}")

    found = []
    for parent, subfolders, names in os.walk(folder, onerror=refuse):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        found += [Path(parent, name) for name in names if is_image_name(name)]
    return sorted(found)


def is_image_name(name: str) -> bool:
    return not name.startswith(".") and name.lower().endswith(images.READ_SUFFIXES)
