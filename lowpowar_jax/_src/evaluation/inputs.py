"""Finds the foregrounds and the backgrounds that an experiment's flags name."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import backgrounds
from lowpowar_jax._src.formats import fitting, folders, images
from lowpowar_jax._src.light import coding, color


def named_images(source: str, output: Path) -> list[tuple[str, Path]]:
    """Returns a file, or the images of a folder tree, each with its name within it."""
    root = Path(source)
    if root.is_file():
        return [(root.name, root)]
    if output.resolve().is_relative_to(root.resolve()):
        raise InputError(f"--output is inside {root}, so results would be taken for inputs")
    if not (paths := folders.find_images(root)):
        raise InputError(f"{root}: has no images")
    return [(path.relative_to(root).as_posix(), path) for path in paths]


def scene_sources(entries: Iterable[str], output: Path) -> dict[str, str | Path]:
    """Names each background: a generator's name, or a file."""
    sources: dict[str, str | Path] = {}
    for entry in entries:
        generated = entry in backgrounds.GENERATORS
        for name, source in [(entry, entry)] if generated else named_images(entry, output):
            if sources.setdefault(name, source) != source:
                raise InputError(f"--backgrounds: {sources[name]} and {source} have the same name")
    return sources


def scene(source: str | Path, side: int, seed: int = 0) -> np.ndarray:
    """Returns `(side, side, 3)` linear RGB with a mean luminance of 1."""
    if isinstance(source, str):
        return backgrounds.GENERATORS[source](side, side, seed=seed)
    # The world has no black bars, so a scene is cropped where a foreground is padded.
    light = coding.decode_on_host(fitting.cover(images.read(source), side, side))
    if not (mean := float(color.luminance(light.mean((0, 1), dtype=float)))):
        raise InputError(f"{source}: is black, so it cannot be scaled to a ratio")
    return light / mean
