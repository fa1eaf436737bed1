"""Finds the images in a folder tree, says what it leaves out, and guards inputs."""

import collections
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePath
from typing import TypeVar

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, numbered, video

VIDEO, UNKNOWN = "video", "of no known image type"

_Name = TypeVar("_Name", str, Path)
_MAX_NAMES_SHOWN = 3


def find_images(folder: str | os.PathLike[str]) -> list[Path]:
    """Returns the images at any depth, sorted, and logs one line about all else."""
    return [Path(folder, name) for name in select(walk(folder), folder)]


def walk(folder: str | os.PathLike[str]) -> list[Path]:
    """Returns every file's path within `folder`, through links to other folders too.

    A hidden folder is one entry. So is a link that would list files again: one that leads into
    `folder`, or to a folder that holds the link.
    """
    root = Path(folder).resolve()

    def entries(within: Path, above: list[Path]) -> Iterator[Path]:
        with local.trying("list this folder", Path(folder, within)):
            children = list(os.scandir(Path(folder, within)))
        for child in children:
            is_open = os.path.isdir(child) and not child.name.startswith(".")
            if is_open:
                target = Path(child).resolve()
                is_loop = any(each.is_relative_to(target) for each in above)
                is_open = not (child.is_symlink() and (is_loop or target.is_relative_to(root)))
            if is_open:
                yield from entries(within / child.name, [*above, target])
            else:
                yield within / child.name

    return sorted(entries(Path(), [root]))


def why_no_image(name: str | Path) -> str | None:
    """Returns why a path within a folder is not taken for an image, if it is not."""
    path = PurePath(name)
    if any(part.startswith(".") for part in path.parts):
        return "hidden"
    if path.suffix.lower() in video.SUFFIXES:
        return VIDEO
    return None if is_image_name(path.name) else UNKNOWN


def select(
    names: Iterable[_Name], folder: object, why_not: Callable[[_Name], str | None] = why_no_image
) -> list[_Name]:
    """Returns the names without a reason against them, and logs one line that counts the rest."""
    groups = collections.defaultdict(list)
    for name in names:
        reason, path = why_not(name), os.path.join(str(folder), name)
        if reason == UNKNOWN and os.path.islink(path) and not os.path.isfile(path):
            reason = "linked back into this folder" if os.path.isdir(path) else "linked to nothing"
        groups[reason].append(name)
    kept = groups.pop(None, [])
    if groups:
        count = sum(map(len, groups.values()))
        reasons = "; ".join(f"{len(g)} {why} ({_first_few(g)})" for why, g in groups.items())
        logging.getLogger(__name__).warning(
            "%s: skipped %d of %d files: %s", folder, count, count + len(kept), reasons
        )
    return kept


def refuse_clashes(inputs: Iterable[str | Path | None], outputs: Iterable[Path]) -> None:
    """Raises if an output is an input, through any link, or if two outputs are one file."""
    protected = {
        _identity(Path(file)): file
        for path in filter(None, inputs)
        for file in (numbered.frames(path) if numbered.is_pattern(path) else [path])
    }
    seen = set()
    for path in outputs:
        identity = _identity(path)
        if identity in protected:
            raise InputError(f"{path}: would replace the input {protected[identity]}")
        if identity in seen:
            raise InputError(f"{path}: two outputs have this name")
        seen.add(identity)


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def is_image_name(name: str) -> bool:
    return not name.startswith(".") and name.lower().endswith(images.READ_SUFFIXES)


def _first_few(names: list[_Name]) -> str:
    shown = ", ".join(repr(str(name)) for name in names[:_MAX_NAMES_SHOWN])
    return shown + ", ..." * (len(names) > _MAX_NAMES_SHOWN)
