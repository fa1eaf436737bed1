"""The pictures, clips and kits that the tables are measured on."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kit_checks.playback import Player
from lowpowar_jax._src.evaluation import scores, summary
from lowpowar_jax._src.export.exporting import export
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.presets import GLASSES, PRESETS
from lowpowar_jax._src.mapping.tone_map import tone_map
from lowpowar_jax._src.student.weights import Weights

# The lean mode's tables are for one panel of each kind, at one power and ratio.
PANELS, POWER, RATIO = GLASSES, 0.3, 12.0


class Clip(NamedTuple):
    frames: list[np.ndarray]
    frames_per_second: float

    def at_60_hertz(self, count: int) -> list[np.ndarray]:
        """Returns what a panel shows in its first frames."""
        indices = (int(tick * self.frames_per_second / 60) for tick in range(count))
        return [self.frames[index] for index in indices if index < len(self.frames)]


@dataclasses.dataclass
class Setting:
    """Square pictures and recorded clips by name, and the kits for them, exported when needed."""

    weights: Weights
    images: list[np.ndarray]
    on_black: list[np.ndarray]
    clips: dict[str, Clip]
    runtime: str
    scratch: Path

    @property
    def side(self) -> int:
        return len(self.images[0])

    def described(self, weights_file: str | None) -> str:
        """Returns a table of what is measured."""
        origin = f"`{Path(weights_file).name}`" if weights_file else "Shipped"
        counts = [len(each) for each in (self.images, self.on_black, self.clips)]
        row = [
            f"{origin}, design {self.weights.config.design}",
            f"{self.side}x{self.side}",
            *counts,
        ]
        return summary.table(
            ["Weights", "Frame", "Images", "Frames on black", "Recorded clips"], [row]
        )

    def folder(self, preset: str) -> Path:
        if not (folder := self.scratch / preset).exists():
            export(self.weights, f"{folder}/", size=(self.side, self.side), display=preset)
        return folder

    def player(self, preset: str, swapchain: str = "codes") -> Player:
        return Player(self.folder(preset), self.runtime, swapchain)

    def still(self, frame: np.ndarray, display: Display, colour: float) -> np.ndarray:
        """Returns the light that `tone_map` emits."""
        named = uniforms(display, colour)
        return tone_map(frame, display=display, weights=self.weights, **named).image


def uniforms(display: Display, colour: float = 0.0) -> dict[str, Any]:
    return {"power": POWER, "background_nits": display.peak_nits / RATIO, "restore_color": colour}


def jod_against(original: np.ndarray, preset: str) -> Callable[[np.ndarray], float]:
    """Returns a function that scores emitted light over the background."""
    display = PRESETS[preset]
    score = functools.partial(
        scores.scorer(original, ["jod"], {}, display), nits=np.float32(display.peak_nits / RATIO)
    )
    return lambda emitted: score(emitted)["jod"]


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns each pixel's largest difference, in codes."""
    red, green, blue = np.moveaxis(np.maximum(first, second) - np.minimum(first, second), -1, 0)
    return np.maximum(np.maximum(red, green), blue)
