"""Measures fresh device kits in OpenGL ES, and prints the tables of docs/kit.md.

    python experiments/check_kit.py --images=FOLDER [--clips=FOLDER] [--tables=all]

It adds scrolling, pop-up and drifting-light clips of its own.
"""

import functools
import itertools
import re
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from absl import flags
from kit_checks import costs, exact, lean
from kit_checks.setting import Clip, Setting

import lowpowar_jax as lp
from lowpowar_jax._src import local
from lowpowar_jax._src.cli import options
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, fitting, folders, video
from lowpowar_jax._src.kit import host

_IMAGES = flags.DEFINE_string("images", None, "A folder of images, each cropped to fill the frame.")
_ON_BLACK = flags.DEFINE_string("on_black", None, "Another, of text and icons on black.")
_CLIPS = flags.DEFINE_string("clips", None, "A folder of videos, cropped likewise.")
_SIDE = flags.DEFINE_integer("side", 600, "Of the square frame.", lower_bound=16)
_FRAMES = flags.DEFINE_integer(
    "frames", 40, "Frames of each clip in the exact mode; 0 for none.", lower_bound=0
)
_POWERS = flags.DEFINE_string(
    "powers", "0.2,0.4,0.6,0.8", "For the exact mode's images. Its clips take the first."
)
_RUNTIME = flags.DEFINE_enum("runtime", "onnx", ["onnx", "tflite"], "The predictor to run.")
_WEIGHTS = flags.DEFINE_string("weights", None, "In place of the shipped ones.")
_NAMES = (
    "setting",
    "still",
    "guide",
    "budget",
    "moving",
    "gpu",
    "predictor",
    "cost",
    "saving",
    "exact",
    "exact_clips",
)
_TABLES = flags.DEFINE_list("tables", "exact,exact_clips", f"`all`, or of {', '.join(_NAMES)}.")
_PAGE = flags.DEFINE_string(
    "page", None, "A Markdown file in which to replace the table under each `<!-- NAME -->` line."
)


def main(arguments: list[str]) -> None:
    if arguments or not _IMAGES.value:
        raise InputError("usage: check_kit.py --images=FOLDER; see --help")
    names = _NAMES if _TABLES.value == ["all"] else _TABLES.value
    if unknown := set(names) - set(_NAMES):
        raise InputError(f"--tables: {min(unknown)} is not one of all, {', '.join(_NAMES)}")
    names = [name for name in names if _FRAMES.value or name != "exact_clips"]
    if _CLIPS.value and not Path(_CLIPS.value).is_dir():
        raise InputError(f"--clips={_CLIPS.value}: is not a folder")
    try:
        powers = options.powers(_POWERS.value)
        host.context()
    except ValueError as error:
        raise InputError(f"--powers={_POWERS.value}: {error}") from None
    except ImportError as error:
        raise InputError(f"this needs PyOpenGL and Mesa's EGL and OpenGL ES: {error}") from None
    for name in names if _PAGE.value else []:
        _with_table(name, "")
    images, on_black = _read_images(_IMAGES), _read_images(_ON_BLACK)
    with tempfile.TemporaryDirectory() as scratch:
        weights, clips = lp.load_weights(_WEIGHTS.value), _read_clips()
        setting = Setting(weights, images, on_black, clips, _RUNTIME.value, Path(scratch))
        makers = _makers(setting, powers)
        for index, name in enumerate(names):
            print("\n" * bool(index) + (table := makers[name]()), flush=True)
            if _PAGE.value:
                atomic.write(Path(_PAGE.value), _with_table(name, table).encode())


def _makers(setting: Setting, powers: list[float]) -> dict[str, Callable[[], str]]:
    cost_tables = functools.cache(lambda: costs.tables(setting))
    return {
        "setting": lambda: setting.described(_WEIGHTS.value),
        "still": lambda: lean.still(setting),
        "guide": lambda: lean.guide(setting),
        "budget": lambda: lean.budget(setting),
        "moving": lambda: lean.moving(setting),
        "gpu": lambda: lean.gpu(setting),
        "predictor": lambda: lean.predictor(setting),
        "cost": lambda: cost_tables()[0],
        "saving": lambda: cost_tables()[1],
        "exact": lambda: exact.on_images(setting, powers),
        "exact_clips": lambda: exact.on_clips(setting, powers[0], _FRAMES.value),
    }


def _with_table(name: str, table: str) -> str:
    """Returns the page, with a new table in place of the one of that name."""
    mark = f"<!-- {name} -->"
    page, count = re.subn(
        rf"{mark}\n(\n(\|.*\n)+)?",
        lambda _: f"{mark}\n\n{table}\n",
        local.read_text(str(_PAGE.value)),
    )
    if not count:
        raise InputError(f"--page={_PAGE.value}: has no line {mark}")
    return page


def _read_images(flag: flags.FlagHolder[str | None]) -> list[np.ndarray]:
    paths = folders.find_images(flag.value) if flag.value else []
    if flag.value and not paths:
        raise InputError(f"--{flag.name}={flag.value}: holds no images")
    return [_fitted(lp.read_image(path)) for path in paths]


def _read_clips() -> dict[str, Clip]:
    found, count = {}, max(_FRAMES.value, lean.FRAMES)
    for path in filter(video.is_clip, sorted(Path(_CLIPS.value).iterdir()) if _CLIPS.value else []):
        with video.reading(path) as clip:
            frames = [_fitted(x.rgb) for x in itertools.islice(clip, count)]
            found[path.name] = Clip(frames, float(clip.rate))
    return found


def _fitted(image: np.ndarray) -> np.ndarray:
    return fitting.cover(image, _SIDE.value, _SIDE.value)


if __name__ == "__main__":
    launch(main)
