"""The flags that say how to map, checked and with their files loaded."""

import dataclasses
from fractions import Fraction
from pathlib import Path

import numpy as np
from absl import flags

from lowpowar_jax._src import displays, local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, video
from lowpowar_jax._src.light import side_inputs
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods
from lowpowar_jax._src.metrics.vision import calibration

_LOG_SUFFIXES = (".csv", ".tsv", ".txt")


class Settings:
    """`background_nits` is None only when `background`'s own brightness is to be used."""

    def __init__(self, values: flags.FlagValues) -> None:
        given = values.flag_values_dict()  # `demo` has only some of `map`'s flags.
        self.display = displays.resolve(values.display)
        for name in ("levels", "spread_levels"):
            if given.get(name) and self.display.levels is None:
                raise InputError(f"--{name} needs a --display with levels, such as green_microled")
        if given.get("levels"):
            self.display = dataclasses.replace(self.display, levels=values.levels)
        self.spread_levels: bool = given.get("spread_levels", False)
        if self.spread_levels and not values.frame:
            raise InputError("--spread_levels is for --frame, which is missing")
        self.power_mw: float | None = values.power_mw
        self.dynamic_cap_mw = checks.dynamic_cap_mw(self.power_mw, self.display, "--power_mw")

        self.method: str = values.method
        with local.naming("--method"):
            methods.find(self.method)
        self.importance = self.optics = None
        if path := given.get("importance"):
            methods.require_solver(self.method, "--importance")
            mask = images.read_values(path)
            self.importance = side_inputs.checked_importance(mask, f"--importance={path}")
        if path := given.get("optics"):
            methods.require_solver(self.method, "--optics")
            shares = images.read_values(path, in_color=True)
            self.optics = side_inputs.checked_optics(shares, f"--optics={path}")

        self.background = Path(values.background) if values.background else None
        self.background_nits = background_nits_from_flags(values, self.display)
        if self.background_nits is None and self.background is None:
            self.background_nits = self.display.peak_nits / checks.DEFAULT_RATIO
        self.sensor_flags = given.get("sensor"), given.get("sensor_unit"), given.get("sensor_time")

        self.powers: list[float | str] = [*(values.power or checks.powers(None, self.power_mw))]
        self._reference_ratio: float | None = values.reference_ratio
        if self._reference_ratio is not None and "auto" not in self.powers:
            raise InputError("--reference_ratio is only for --power=auto")
        self.target_jod: float | None = given.get("target_jod")
        self.metric_version: str = given.get("metric_version") or calibration.DEFAULT
        self.weights = methods.checked_weights(self.method, values.weights)
        self.restore_color: float = values.restore_color
        self.dark_mode: bool = given.get("dark_mode", False)
        self.size: tuple[int, int] | None = given.get("size")  # Width and height.
        self.fps: Fraction | None = given.get("fps")
        self.power_log = Path(values.power_log) if given.get("power_log") else None
        self.json: bool = values.json

    @property
    def background_varies(self) -> bool:
        """Whether `background` is something that only a clip can use."""
        path = self.background
        return path is not None and (path.suffix.lower() in _LOG_SUFFIXES or video.is_clip(path))

    def reference_ratio_at(self, power: float | str) -> float | None:
        return self._reference_ratio if power == "auto" else None

    def stored_values(self, frame: np.ndarray) -> np.ndarray:
        """Returns what a file holds for a frame."""
        if not (self.spread_levels and self.display.levels):
            return frame
        return np.rint(np.linspace(0, 255, self.display.levels)).astype(np.uint8)[frame]


def background_nits_from_flags(values: flags.FlagValues, display: Display) -> float | None:
    """Returns the background luminance that `--ratio` or `--background_nits` gives, if any."""
    if values.ratio is None:
        nits: float | None = values.background_nits
        return nits
    if values.background_nits is not None:
        raise InputError("give --ratio or --background_nits, not both")
    return float(checks.background_nits(values.ratio, None, display, "--ratio"))
