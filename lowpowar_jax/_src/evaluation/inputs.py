"""Finds the foregrounds and the backgrounds that a comparison or a study is given."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import backgrounds
from lowpowar_jax._src.formats import fitting, folders, images, scenes
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.mapping import checks

# A generated scene's name, a file, or uint8 pixels.
Source = str | Path | np.ndarray


def listed(value: Any) -> list[Any]:
    """Returns the entries of a collection, or else the one value."""
    one = isinstance(value, str) or getattr(value, "ndim", 1) in (0, 3) or hasattr(value, "_fields")
    return [value] if one or not isinstance(value, Iterable) else list(value)


def sources(given: Any, output: Path, argument: str) -> dict[str, Source]:
    """Names the images of files, folder trees and arrays: one, a list or `{name: one}`."""
    found: dict[str, Source] = {}
    labelled = isinstance(given, Mapping)
    for label, entry in given.items() if labelled else enumerate(listed(given), 1):
        named: list[tuple[str, Source]]
        if not isinstance(entry, str | os.PathLike):
            named = [(str(label), as_bytes(entry, f"entry of {argument}"))]
        elif argument == "backgrounds" and entry in backgrounds.GENERATORS:
            named = [(str(entry), str(entry))]
        else:
            named = [*_files(Path(entry), output)]
        for name, source in named:
            if labelled:
                name = str(label) if len(named) == 1 else f"{label}/{name}"
            if name in found and not np.array_equal(found[name], source):  # type: ignore[arg-type]
                raise InputError(f"{argument}: two have the same name, {name}")
            found[name] = source
    if not found or "" in found:
        raise InputError(f"{argument} needs at least one entry, and a name for each")
    return found


def as_bytes(pixels: Any, name: str) -> np.ndarray:
    image = checks.image(pixels, name)
    if image.dtype.kind == "u":
        return fitting.to_bytes(image)
    return np.rint(255 * image.astype(float)).astype(np.uint8)


def foreground(source: Source, side: int, fill: bool) -> np.ndarray:
    """Returns a uint8 square: the image fitted and padded with black, or cropped to `fill` it."""
    image = _read(source)
    if not fill:
        return fitting.fit_and_pad(image, side)
    # Above the middle, where a portrait has its face and a screen its content.
    picture, lanczos = Image.fromarray(fitting.to_bytes(image)), Image.Resampling.LANCZOS
    return np.asarray(ImageOps.fit(picture, (side, side), lanczos, centering=(0.5, 1 / 3)))


def scene(source: Source, side: int, seed: int = 0) -> np.ndarray:
    """Returns `(side, side, 3)` linear RGB with a mean luminance of 1."""
    if isinstance(source, str):
        return backgrounds.GENERATORS[source](side, side, seed=seed)
    # The world has no black bars, so a scene is cropped where a foreground is padded.
    light = coding.decode_on_host(fitting.cover(_read(source), side, side))
    return light * scenes.white_nits(light, 1.0, source if isinstance(source, Path) else "a scene")


def _read(source: Source) -> np.ndarray:
    return source if isinstance(source, np.ndarray) else images.read(source)


def _files(root: Path, output: Path) -> list[tuple[str, Path]]:
    if root.is_file():
        return [(root.name, root)]
    if output.resolve().is_relative_to(root.resolve()):
        raise InputError(f"output is inside {root}, so results would be taken for inputs")
    if not (paths := folders.find_images(root)):
        raise InputError(f"{root}: has no images")
    return [(path.relative_to(root).as_posix(), path) for path in paths]
