"""The public call: checks its arguments, and chooses between a single file and a kit."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.experimental

from lowpowar_jax._src import displays
from lowpowar_jax._src.errors import InputError, check_whole
from lowpowar_jax._src.formats import atomic, folders
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.teacher_sets import paths

_LONGEST_SIDE = 16384

PathLike = str | os.PathLike[str]


def export(
    weights: Weights | PathLike | None,
    output: PathLike,
    *,
    size: tuple[int, int] = (600, 600),
    display: Display | PathLike = "paper",
    restore_color: float = 0.0,
) -> list[Path]:
    """Writes the student for another runtime.

    Args:
      weights: `Weights`, a weights file, or None for the shipped ones.
      output: a folder for the device kit, or a file that ends in `.onnx` or `.stablehlo` for the
        whole pipeline. In a folder, only the unedited files of an earlier kit are replaced.
      size: the frames' width and height.
      display: a `Display`, a preset's name or a JSON file.
      restore_color: from 0 to 1. It is fixed in a single file, and only the default of a kit.

    Returns:
      The paths of the files written.

    Raises:
      InputError: names the file or the argument at fault.

    Example:
      >>> import lowpowar_jax as lp
      >>> [path.name for path in lp.student.export(None, "student.stablehlo", size=(64, 48))]
      ['student.stablehlo']
    """
    from lowpowar_jax._src.export import single_file
    from lowpowar_jax._src.kit import building, common, folder

    formats = {".onnx": single_file.to_onnx, ".stablehlo": single_file.to_stablehlo}
    if not (isinstance(output, str | os.PathLike) and os.fspath(output)):
        raise InputError(f"output must be the name of a folder or a file, not {output!r:.40}")
    path = paths.local(output, "output")
    is_kit = os.fspath(output).endswith(("/", os.sep)) or os.path.isdir(path) or not path.suffix
    if not (is_kit or path.suffix.lower() in formats):
        raise InputError(f"{path}: end it in .onnx or .stablehlo, or in / for a kit")
    if is_kit and os.path.lexists(path) and not os.path.isdir(path):
        raise InputError(f"{path}: is a file, and a kit needs a folder")
    if not is_kit:
        folders.refuse_clashes([x for x in (weights, display) if isinstance(x, str | Path)], [path])
    if not (isinstance(size, tuple | list) and len(size) == 2):
        raise InputError(f"size must be (width, height), not {size!r}")
    width, height = (check_whole(side, "size", 1, _LONGEST_SIDE) for side in size)
    target = common.Target(width, height, displays.resolve(display))
    amount = checks.restore_color(restore_color)
    with _plain_settings():
        loaded = methods.checked_weights("network", weights)
        target = target._replace(config=loaded.config)
        if is_kit:
            return folder.write(path, *building.build(loaded, target, amount))
        atomic.write(path, formats[path.suffix.lower()](loaded, target, amount))
        return [path]


@contextlib.contextmanager
def _plain_settings() -> Iterator[None]:
    """Keeps float64, and the folders of whoever exports, out of the files."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental  # JAX 0.7
    # These have no public context manager. JAX 0.7 keeps one frame whatever the limit.
    wanted = {
        "jax_traceback_in_locations_limit": 0,
        "jax_hlo_source_file_canonicalization_regex": r".*[/\\]",
    }
    before = {name: jax.config.values[name] for name in wanted}
    try:
        for name, value in wanted.items():
            jax.config.update(name, value)
        with home.enable_x64(False):
            yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
