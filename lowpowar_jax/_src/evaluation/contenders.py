"""The methods under comparison: ours by name or as solvers, and a user's function or folder."""

import dataclasses
import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax import __version__
from lowpowar_jax._src.baselines.methods import BASELINES, ROUNDING
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import fingerprints, inputs, users_code
from lowpowar_jax._src.evaluation.users_code import name_of
from lowpowar_jax._src.formats import images
from lowpowar_jax._src.formats.baseline_weights import Trained
from lowpowar_jax._src.formats.student_weights import load_weights
from lowpowar_jax._src.light import chroma, coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods
from lowpowar_jax._src.mapping.tone_map import tone_map
from lowpowar_jax._src.metrics.pairs import visible_codes
from lowpowar_jax._src.render import renderer
from lowpowar_jax._src.student.weights import Weights
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.paper import Paper
from lowpowar_jax._src.teacher.solvers import Solver

Function = Callable[[np.ndarray, float, float], ArrayLike]  # Of image, power and background_nits.
_ROUNDING_CODES = 2  # The picture of a frame is rounded, and so is its peak.


class Mapped(NamedTuple):
    """`dimmed` is the share of the method's power that had to go for it to fit the budget."""

    image: np.ndarray
    dimmed: float = 0.0


class Case(NamedTuple):
    """One image to map. `scene` has a mean luminance of 1."""

    name: str
    image: np.ndarray
    powers: Sequence[float]
    ratio: float
    display: Display
    scene: np.ndarray | float = 1.0

    @property
    def background_nits(self) -> float:
        return self.display.peak_nits / self.ratio


@dataclasses.dataclass(frozen=True)
class Contender:
    """`method` is what `tone_map` takes, a user's function, or a folder of finished images.

    All are given the background's mean, unless `sees_scene`.
    """

    method: str | Solver | Function | Path
    weights: Weights | Trained | None = None
    restore_color: float = 0.0
    sees_scene: bool = False

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.method, str | Solver)

    @property
    def sees_ratio(self) -> bool:
        return bool(self.restore_color) or self.method not in ("uniform", *BASELINES)

    @property
    def description(self) -> str:
        if isinstance(self.method, str):
            return self.method + ("" if self.weights is None else " with other weights")
        if isinstance(self.method, Solver):
            usual = {field.name: field.default for field in dataclasses.fields(self.method)}
            given = [(k, v) for k, v in vars(self.method).items() if v is not usual.get(k)]
            own = [f"{k}={name_of(v) if callable(v) else v}" for k, v in given]
            return f"{name_of(self.method)}({', '.join(own)})"
        return f"the {'function' if callable(self.method) else 'folder'} {name_of(self.method)}"

    def run(self, case: Case) -> list[Mapped]:
        """Returns an image within the budget for each power."""
        if not isinstance(self.method, str | Solver):
            return [self._run_users(case, power) for power in case.powers]
        results = tone_map(
            case.image,
            case.powers,
            background_nits=case.background_nits * (case.scene if self.sees_scene else 1),
            method=self.method,
            weights=self.weights,
            display=case.display,
            restore_color=self.restore_color,
        )
        return [Mapped(result.image) for result in results]

    def users_part(self) -> str:
        """Fingerprints what the user gave. It is empty for a method that a name alone gives."""
        if isinstance(self.method, Path):
            files = sorted(self.method.glob("ratio*_power*/**/*.png"))
            return fingerprints.of([(p.relative_to(self.method), _content(p)) for p in files])
        named = isinstance(self.method, str) and self.weights is None
        return "" if named else fingerprints.of(self.method, self.weights)

    def our_part(self) -> str:
        """Fingerprints the defaults and shipped weights, which a user's function may call too."""
        parts: list[object] = [__version__, self.restore_color, self.sees_scene]
        if isinstance(self.method, str):
            parts += [self.method, methods.find(self.method)]
            parts += [methods.checked_weights(self.method, self.weights)]
        if callable(self.method):
            parts += [load_weights()]
        if self.method not in ("uniform", "network", *BASELINES):
            parts += [Optimize(), Paper()]
        return fingerprints.of(*parts)

    def _run_users(self, case: Case, power: float) -> Mapped:
        if isinstance(self.method, Path):
            source = str(self.method / folder_file(case.name, case.ratio, power))
            output = images.read(source)
        else:
            assert callable(self.method)
            source = f"{name_of(self.method)} on {case.name}"
            arguments = case.image.copy(), power, case.background_nits
            output = users_code.call(source, self.method, *arguments)
        image = inputs.as_bytes(output, f"output of {source}")
        if image.shape != case.image.shape:
            raise InputError(f"{source}: gave shape {image.shape}, not {case.image.shape}")
        return finish(image, case.image, power, case.ratio, self.restore_color, case.display)


Method = str | os.PathLike[str] | Solver | Weights | Function | Contender


def folder_file(name: str, ratio: float, power: float) -> Path:
    """Returns where a user's folder holds an image."""
    return Path(f"ratio{ratio:g}_power{100 * power:g}", name).with_suffix(".png")


def by_label(entries: object, argument: str = "methods") -> dict[str, Contender]:
    """Reads `{label: method}`, or a list of methods and of texts such as `LABEL=METHOD`."""
    return users_code.by_label(entries, argument, _contender)


def with_color(plain: Mapping[str, Contender], amounts: Sequence[float]) -> dict[str, Contender]:
    """Returns each method at each amount of restored colour, which its label then shows."""
    checked = dict.fromkeys(map(checks.restore_color, amounts))
    if not checked:
        raise InputError("restore_color needs at least one amount")
    found = {
        label + _color_suffix(amount): dataclasses.replace(each, restore_color=amount)
        for amount in checked
        for label, each in plain.items()
    }
    if len(found) < len(plain) * len(checked):
        raise InputError("restore_color: a label that it makes is taken; rename your method")
    return found


def _color_suffix(amount: float) -> str:
    return {0.0: "", 1.0: "+color"}.get(amount, f"+color{amount:g}")


def _contender(method: object) -> Contender:
    if isinstance(method, Contender):
        return method
    if isinstance(method, Weights):
        return Contender("network", method)
    if isinstance(method, Solver) or callable(method):
        return Contender(method)
    if not isinstance(method, str | os.PathLike):
        raise InputError(
            f"{type(method).__name__} is not a name, solver, weights, function or path"
        )
    text = os.fspath(method)
    name, _, weights = text.partition(":")
    if isinstance(method, str) and name in methods.METHODS:
        loaded = methods.checked_weights(name, weights or None)
        return Contender(name, loaded if weights else None)
    if os.path.isdir(text):
        return Contender(Path(text))
    if text.endswith(".npz"):
        return Contender("network", load_weights(text))
    if text.isidentifier():
        methods.find(text)  # Suggests the nearest name.
    return Contender(users_code.load(text, "a method, a folder, WEIGHTS.npz"))


def _content(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest() if os.access(path, os.R_OK) else ""


def finish(
    image: np.ndarray,
    original: np.ndarray,
    power: float,
    ratio: float,
    restore_color: float,
    display: Display,
) -> Mapped:
    """Returns an output as the panel shows it, dimmed if it is over budget, for fairness."""
    used, full = (renderer.dynamic_mw(x, display) for x in (image, original))
    dimmed = 1 - power * full / used if used > power * full else 0.0
    if restore_color:
        restoration = chroma.Restoration(restore_color, 1 / ratio, power)
        image = np.asarray(_restored(image, original, 1 - dimmed, restoration, display))
        used = renderer.dynamic_mw(image, display)
    # A panel with a brightness control shows a frame, which may have only a few levels.
    if used > power * full or (display.brightness_control and used):
        share = np.clip(power * full / used, 1e-9, 1)
        method = ROUNDING if _is_frame(image, display) else "uniform"
        image = tone_map(image, share, method=method, display=display).image
    return Mapped(image, dimmed)


def _is_frame(image: np.ndarray, display: Display) -> bool:
    """Says whether a method has chosen the panel's levels itself, so that they must be kept."""
    if not display.brightness_control:
        return False
    rounded = tone_map(image, 1, method=ROUNDING, display=display).image
    before, after = (visible_codes(each, display).astype(int) for each in (image, rounded))
    return abs(before - after).max() <= _ROUNDING_CODES


@jax.jit
def _restored(
    image: jax.Array,
    original: jax.Array,
    scale: float,
    restoration: chroma.Restoration,
    display: Display,
) -> jax.Array:
    """Restores the colour of `scale * image`, at the same power."""
    light = scale * coding.decode(image)
    gain = (color.luminance(light) + 1e-7) / (coding.luminance(original) + 1e-7)
    # The method's own colours at the original's luminance, in case it changed them.
    planes = [light[..., channel] / gain for channel in range(3)]
    milliwatts = display.dynamic_mw(jnp.stack(planes, -1))
    fitted = chroma.for_image(restoration, color.weigh(*planes).mean(), milliwatts, display)
    # Colours stay within the light that the panel's brightness gives, as they do in `tone_map`.
    white = light.max() + 1e-9 if display.brightness_control else 1.0
    fitted = fitted._replace(background=fitted.background / white, power=fitted.power / white)
    restored = gain[..., None] * jnp.stack(
        chroma.restored(planes, gain / white, fitted, display), -1
    )
    restored *= display.dynamic_mw(light) / (display.dynamic_mw(restored) + 1e-12)
    return coding.encode(restored.clip(0, 1), image.dtype)
