"""Finds the foregrounds, backgrounds and displays that a comparison or a study is given."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from PIL import Image, ImageOps

from lowpowar_jax._src.displays import resolve
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import backgrounds
from lowpowar_jax._src.formats import fitting, folders, images, in_memory
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display, panel_of

# A generated scene's name, a file, or uint8 pixels.
Source = str | Path | np.ndarray
Picture = str | os.PathLike[str] | ArrayLike | Image.Image
Pictures = Picture | Iterable[Picture] | Mapping[str, Picture]
DisplayChoice = Display | str | os.PathLike[str]


def as_list(value: object) -> list[Any]:
    """Returns the entries of a collection, or else the one value."""
    one = isinstance(value, str) or getattr(value, "ndim", 1) in (0, 3) or hasattr(value, "_fields")
    return [value] if one or not isinstance(value, Iterable) else list(value)


def sources(given: object, output: Path, argument: str) -> dict[str, Source]:
    """Names the images of files, folder trees and arrays: one, a list or `{name: one}`."""
    found: dict[str, Source] = {}
    pairs = given.items() if isinstance(given, Mapping) else enumerate(as_list(given), 1)
    for label, entry in pairs:
        named: list[tuple[str, Source]]
        if not isinstance(entry, str | os.PathLike):
            named = [(str(label), as_bytes(entry, f"entry of {argument}"))]
        elif argument == "backgrounds" and entry in backgrounds.GENERATORS:
            named = [(str(entry), str(entry))]
        else:
            named = [*_files(Path(entry), output)]
        for name, source in named:
            if isinstance(given, Mapping):
                name = str(label) if len(named) == 1 else f"{label}/{name}"
            if name in found and not np.array_equal(found[name], source):  # type: ignore[arg-type]
                raise InputError(f"{argument}: two have the same name, {name}")
            found[name] = source
    if not found or "" in found:
        raise InputError(f"{argument} needs at least one entry, and a name for each")
    return found


def as_bytes(pixels: object, name: str) -> np.ndarray:
    image = in_memory.to_array(pixels, name)
    if image.dtype.kind == "u":
        return fitting.to_bytes(image)
    return np.rint(255 * image.astype(float)).astype(np.uint8)


def foreground(source: Source, side: int, fill: bool) -> np.ndarray:
    """Returns a uint8 square: the image fitted and padded with black, or cropped to `fill` it."""
    image = _read(source)
    if not fill:
        return fitting.letterbox(fitting.to_bytes(image), side, side)
    # Above the middle, where a portrait has its face and a screen its content.
    picture, lanczos = Image.fromarray(fitting.to_bytes(image)), Image.Resampling.LANCZOS
    return np.asarray(ImageOps.fit(picture, (side, side), lanczos, centering=(0.5, 1 / 3)))


def scene(source: Source, side: int, seed: int = 0) -> np.ndarray:
    """Returns `(side, side, 3)` linear RGB with a mean luminance of 1."""
    if isinstance(source, str):
        return backgrounds.GENERATORS[source](side, side, seed=seed)
    # The world has no black bars, so a scene is cropped where a foreground is padded.
    light = coding.decode_on_host(fitting.cover(_read(source), side, side))
    name = source if isinstance(source, Path) else "a scene"
    return light * fitting.scene_white_nits(light, 1.0, name)


def displays(given: Any) -> dict[str, Display]:
    """Reads `{label: display}` or a list, whose labels name folders, or else one display as ""."""
    if not isinstance(given, Mapping | list | tuple):
        return {"": resolve(given)}
    pairs = given.items() if isinstance(given, Mapping) else [(_label(x), x) for x in given]
    found: dict[str, Display] = {}
    for label, display in pairs:
        if not (isinstance(label, str) and re.fullmatch(r"\w([\w +-]*\w)?", label)):
            raise InputError(f"displays: {label!r} cannot name a folder; use letters and digits")
        if label.casefold() in map(str.casefold, found):
            raise InputError(f"displays: two are labelled {label}")
        found[label] = resolve(display)
    if not found:
        raise InputError("displays needs at least one entry")
    return found


def panel_name(display: Display) -> str:
    return type(panel_of(display)).__name__.lower()


def _label(display: DisplayChoice) -> str:
    if isinstance(display, str | os.PathLike):
        return re.sub(r"[^\w-]+", "_", Path(display).stem).strip("-")
    return panel_name(resolve(display))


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
