"""The flags that say how to map, checked and with their files loaded."""

import dataclasses
from fractions import Fraction
from pathlib import Path

import jax
import numpy as np
from absl import flags

from lowpowar_jax._src import displays
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, video
from lowpowar_jax._src.light import side_inputs
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods
from lowpowar_jax._src.metrics.vision import calibration
from lowpowar_jax._src.student.weights import Weights

_LOG_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclasses.dataclass(frozen=True)
class Settings:
    """`background_nits` is None only when `background`'s own brightness is to be used."""

    powers: list[float | str]  # A string is "auto".
    reference_ratio: float | None
    power_mw: float | None
    target_jod: float | None
    metric_version: str
    background_nits: float | None
    background: Path | None
    method: str
    weights: Weights | None  # Or a baseline's, which only `tone_map` is given.
    display: Display
    json: bool
    restore_color: float
    dark_mode: bool
    size: tuple[int, int] | None  # Width and height.
    spread_levels: bool
    importance: jax.Array | None
    optics: jax.Array | None
    power_log: Path | None
    fps: Fraction | None
    sensor_flags: tuple[str | None, ...]  # What `sensor_log.read` takes after the path.

    @property
    def background_varies(self) -> bool:
        """Whether `background` is something that only a clip can use."""
        path = self.background
        return path is not None and (path.suffix.lower() in _LOG_SUFFIXES or video.is_clip(path))

    def reference_ratio_at(self, power: float | str) -> float | None:
        return self.reference_ratio if power == "auto" else None

    def stored_values(self, frame: np.ndarray) -> np.ndarray:
        """Returns what a file holds for a frame."""
        if not (self.spread_levels and self.display.levels):
            return frame
        return np.rint(np.linspace(0, 255, self.display.levels)).astype(np.uint8)[frame]

    @classmethod
    def from_flags(cls, values: flags.FlagValues) -> "Settings":
        given = values.flag_values_dict()  # `demo` has only some of `map`'s flags.
        display = displays.resolve(values.display)
        for name in ("levels", "spread_levels"):
            if given.get(name) and display.levels is None:
                raise InputError(f"--{name} needs a --display with levels, such as green_microled")
        if given.get("levels"):
            display = dataclasses.replace(display, levels=values.levels)
        if given.get("spread_levels") and not values.frame:
            raise InputError("--spread_levels is for --frame, which is missing")
        checks.dynamic_cap_mw(values.power_mw, display, "--power_mw")
        try:
            methods.find(values.method)
        except InputError as error:
            raise InputError(f"--method: {error}") from error
        importance = optics = None
        if path := given.get("importance"):
            methods.require_solver(values.method, "--importance")
            mask = images.read_values(path)
            importance = side_inputs.checked_importance(mask, f"--importance={path}")
        if path := given.get("optics"):
            methods.require_solver(values.method, "--optics")
            shares = images.read_values(path, in_color=True)
            optics = side_inputs.checked_optics(shares, f"--optics={path}")
        nits = background_nits_from_flags(values, display)
        if nits is None and values.background is None:
            nits = display.peak_nits / checks.DEFAULT_RATIO
        powers = values.power or checks.powers(None, values.power_mw)
        if values.reference_ratio is not None and "auto" not in powers:
            raise InputError("--reference_ratio is only for --power=auto")
        return cls(
            powers=list(powers),
            reference_ratio=values.reference_ratio,
            power_mw=values.power_mw,
            target_jod=given.get("target_jod"),
            metric_version=given.get("metric_version") or calibration.DEFAULT,
            background_nits=nits,
            background=Path(values.background) if values.background else None,
            method=values.method,
            weights=methods.checked_weights(values.method, values.weights),
            display=display,
            json=values.json,
            restore_color=values.restore_color,
            dark_mode=given.get("dark_mode", False),
            size=given.get("size"),
            spread_levels=given.get("spread_levels", False),
            importance=importance,
            optics=optics,
            power_log=Path(values.power_log) if given.get("power_log") else None,
            fps=given.get("fps"),
            sensor_flags=(given.get("sensor"), given.get("sensor_unit"), given.get("sensor_time")),
        )


def background_nits_from_flags(values: flags.FlagValues, display: Display) -> float | None:
    """Returns the background luminance that `--ratio` or `--background_nits` gives, if any."""
    if values.ratio is None:
        nits: float | None = values.background_nits
        return nits
    if values.background_nits is not None:
        raise InputError("give --ratio or --background_nits, not both")
    return float(checks.background_nits(values.ratio, None, display, "--ratio"))
