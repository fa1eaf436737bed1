"""The methods under comparison: ours by name or as solvers, and a user's function or folder."""

import functools
import hashlib
import re
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from lowpowar_jax import __version__
from lowpowar_jax._src.baselines.methods import BASELINES
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, images
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods
from lowpowar_jax._src.mapping.tone_map import tone_map
from lowpowar_jax._src.render import budgeting
from lowpowar_jax._src.teacher.solvers import Solver


class Case(NamedTuple):
    """One image to map. `scene` has a mean luminance of 1."""

    name: str
    image: np.ndarray
    powers: list[float]
    ratio: float
    scene: np.ndarray
    display: Display

    @property
    def background_nits(self) -> float:
        return self.display.peak_nits / self.ratio


class Contender(NamedTuple):
    """`run` returns a uint8 image for each power. `identity` tells a rerun if it has changed."""

    run: Callable[[Case], list[np.ndarray]]
    identity: str
    sees_scene: bool = False
    sees_ratio: bool = True
    timed: bool = True


def built_in(method: str | Solver, weights: Any = None, sees_scene: bool = False) -> Contender:
    """Runs `tone_map`, with the background's mean unless `sees_scene`."""
    methods.find(method)
    loaded = methods.checked_weights(method, weights)
    described = re.sub(r" at 0x\w+", "", f"{__version__} {method}").encode()

    def run(case: Case) -> list[np.ndarray]:
        nits = case.background_nits * (case.scene if sees_scene else 1)
        options = {"method": method, "weights": loaded, "display": case.display}
        return [r.image for r in tone_map(case.image, case.powers, background_nits=nits, **options)]

    return Contender(
        run,
        _digest(described, *(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(loaded))),
        sees_scene,
        method not in ("uniform", *BASELINES),
    )


def parse(entry: str) -> tuple[str, Contender]:
    """Reads METHOD, LABEL=METHOD:WEIGHTS.npz, LABEL=FILE.py:FUNCTION or LABEL=FOLDER."""
    label, _, what = entry.partition("=")
    head, _, tail = what.partition(":")
    if not what:
        return label, built_in(label)
    if head in methods.METHODS:
        return label, built_in(head, tail or None)
    if Path(what).is_dir():
        files = sorted(Path(what).glob("ratio*_power*/**/*.png"))
        stamps = ascii([(str(path), path.lstat().st_mtime_ns) for path in files]).encode()
        from_folder = functools.partial(_from_folder, Path(what))
        return label, Contender(from_folder, _digest(stamps), timed=False)
    script, _, name = what.rpartition(":")
    if not (script.endswith(".py") and Path(script).is_file()):
        raise InputError(f"--methods: {what} is not a method, a folder or FILE.py:FUNCTION")
    if not callable(function := runpy.run_path(script).get(name)):
        raise InputError(f"--methods: {script} has no function {name}")

    def run(case: Case) -> list[np.ndarray]:
        outputs = [function(case.image.copy(), p, case.background_nits) for p in case.powers]
        return [_within(o, case, p, what) for o, p in zip(outputs, case.powers, strict=True)]

    return label, Contender(run, _digest(name.encode(), Path(script).read_bytes()))


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()


def _from_folder(folder: Path, case: Case) -> list[np.ndarray]:
    mapped = []
    for power in case.powers:
        path = folder / f"ratio{case.ratio:g}_power{100 * power:g}" / case.name
        mapped.append(_within(images.read(path.with_suffix(".png")), case, power, str(path)))
    return mapped


def _within(output: Any, case: Case, power: float, source: str) -> np.ndarray:
    """Dims an output that is over budget, so that no method wins by spending more."""
    image = checks.image(output, f"the output of {source}")
    if image.shape != case.image.shape:
        raise InputError(f"{source}: gave shape {image.shape}, not {case.image.shape}")
    image = (
        np.rint(255 * image).astype(np.uint8)
        if image.dtype.kind == "f"
        else fitting.to_bytes(image)
    )
    used, full = (budgeting.dynamic_mw(x, case.display) for x in (image, case.image))
    if used <= power * full:
        return image
    share = max(power * full / used, 1e-9)
    return tone_map(image, share, method="uniform", display=case.display).image
