"""The flags that say how to map, checked and with their files loaded."""

import dataclasses
from fractions import Fraction
from pathlib import Path
from typing import Any

from absl import flags

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import video
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, methods

_LOG_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclasses.dataclass(frozen=True)
class Settings:
    """`background_nits` is None only when `background`'s own brightness is to be used."""

    powers: list[float | str]  # A string is "auto".
    reference_ratio: float | None
    power_mw: float | None
    background_nits: float | None
    background: Path | None
    method: str
    weights: Any
    display: Display
    json: bool
    restore_color: float
    fps: Fraction | None = None
    sensor_flags: tuple[str | None, ...] = ()  # What `sensor_log.read` takes after the path.

    @property
    def background_varies(self) -> bool:
        """Whether `background` is something that only a clip can use."""
        path = self.background
        return path is not None and (path.suffix.lower() in _LOG_SUFFIXES or video.is_clip(path))

    def reference_ratio_at(self, power: float | str) -> float | None:
        return self.reference_ratio if power == "auto" else None

    @classmethod
    def from_flags(cls, values: flags.FlagValues) -> "Settings":
        display = checks.display(values.display)
        checks.dynamic_cap_mw(values.power_mw, display, "--power_mw")
        try:
            methods.find(values.method)
        except InputError as error:
            raise InputError(f"--method: {error}") from error
        nits = flagged_nits(values, display)
        if nits is None and values.background is None:
            nits = display.peak_nits / checks.DEFAULT_RATIO
        powers = values.power or checks.powers(None, values.power_mw)
        if values.reference_ratio is not None and "auto" not in powers:
            raise InputError("--reference_ratio is only for --power=auto")
        return cls(
            list(powers),
            values.reference_ratio,
            values.power_mw,
            nits,
            values.background and Path(values.background),
            values.method,
            methods.checked_weights(values.method, values.weights),
            display,
            values.json,
            values.restore_color,
            values.fps if "fps" in values else None,
            tuple(getattr(values, f"sensor{part}", None) for part in ("", "_unit", "_time")),
        )


def flagged_nits(values: flags.FlagValues, display: Display) -> float | None:
    """Returns the background luminance that `--ratio` or `--background_nits` gives, if any."""
    if values.ratio is None:
        nits: float | None = values.background_nits
        return nits
    if values.background_nits is not None:
        raise InputError("give --ratio or --background_nits, not both")
    return float(checks.background_nits(values.ratio, None, display, "--ratio"))
