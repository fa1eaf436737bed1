"""Frames that show a result beside uniform dimming, as the wearer sees them."""

import math

import numpy as np

from lowpowar_jax._src.cli.map_image import Backdrop
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.mapping import previews
from lowpowar_jax._src.video.stream import init, update

_LARGEST_PANEL = 960


class Preview:
    """Draws the frames of one clip, in order."""

    def __init__(self, shape: tuple[int, int, int], power: float, settings: Settings) -> None:
        self._power, self._settings, self._state = power, settings, init(shape)
        self._adapted_power: float | None = None
        black = np.zeros(shape, np.uint8)
        self.height, self.width = self.draw(black, black, 0.0, Backdrop(np.zeros(3))).shape[:2]

    def draw(
        self, original: np.ndarray, mapped: np.ndarray, mapped_mw: float, backdrop: Backdrop
    ) -> np.ndarray:
        display, cap_mw = self._settings.display, self._settings.power_mw or math.inf
        dimmed, state = update(
            None, self._state, original, self._power, 0.0, power_mw=cap_mw, display=display
        )
        self._state = state
        # Under a cap the share follows the content, and an exposure that did so would flicker.
        if self._adapted_power is None and state.original_mw > 0:
            self._adapted_power = float(state.budget_mw / state.original_mw)
        white = previews.adapted_white(self._adapted_power or 1.0, backdrop.mean_nits, display)
        side = min(max(original.shape[:2]), _LARGEST_PANEL)
        pictures = [fitting.fit(np.asarray(picture), side) for picture in (dimmed, mapped)]
        behind = backdrop.behind(pictures[0])
        labels = (
            f"uniform dimming ({float(state.dynamic_mw) + display.static_mw:.0f} mW)",
            f"{self._settings.method} ({mapped_mw + display.static_mw:.0f} mW)",
        )
        sheet = previews.side_by_side(
            {
                label: previews.as_seen(picture, behind, display, white)
                for label, picture in zip(labels, pictures, strict=True)
            }
        )
        sheet = previews.with_power_caveat(sheet, display)
        # Even sides allow 4:2:0, which every player shows.
        return np.pad(sheet, [(0, sheet.shape[0] % 2), (0, sheet.shape[1] % 2), (0, 0)], "edge")
