"""Frames that show a result beside uniform dimming, as the wearer sees them."""

import dataclasses

import numpy as np

from lowpowar_jax._src.cli import map_frames, map_report
from lowpowar_jax._src.cli.map_image import Backdrop
from lowpowar_jax._src.cli.map_video_log import Entry
from lowpowar_jax._src.cli.map_video_stream import Stream
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.formats.video.clip import Frame
from lowpowar_jax._src.mapping import checks, previews

_LARGEST_PANEL = 960


class Preview:
    """Draws the frames of one clip, in order."""

    def __init__(self, shape: tuple[int, int, int], power: float | str, settings: Settings) -> None:
        dimming = dataclasses.replace(settings, weights=None, restore_color=0.0)
        self._settings, self._dimming = settings, Stream(shape, power, dimming)
        self._capped_share: float | None = None
        black = np.zeros(shape, np.uint8), Entry(*[0.0] * len(Entry._fields))
        sheet = self._sheet([black, black], 1.0, Backdrop(np.zeros(3)))
        self.height, self.width = sheet.shape[:2]

    def draw(
        self, original: Frame, nits: float, sent: np.ndarray, entry: Entry, backdrop: Backdrop
    ) -> np.ndarray:
        """Takes the input and its background, and the frame and the powers that they gave."""
        dimmed = self._dimming.map(original.rgb, original.seconds, nits)
        # Under a cap the share follows the content, and an exposure that did so would flicker.
        if self._capped_share is None and entry.original_mw > 0:
            cap_mw = checks.dynamic_cap_mw(self._settings.power_mw, self._settings.display)
            self._capped_share = cap_mw / entry.original_mw
        baseline = np.asarray(dimmed.state.frame), dimmed.entry(original.seconds, nits)
        share = min(dimmed.share(), self._capped_share or 1.0)
        return self._sheet([baseline, (sent, entry)], share, backdrop)

    def _sheet(
        self, results: list[tuple[np.ndarray, Entry]], share: float, backdrop: Backdrop
    ) -> np.ndarray:
        display, methods = self._settings.display, ("uniform dimming", self._settings.method)
        white = previews.adapted_white(share, backdrop.mean_nits, display)
        pictures = {
            f"{method} ({map_report.milliwatts(entry.dynamic_mw + display.static_mw)})": (
                map_frames.emitted(frame, entry.brightness, display, _LARGEST_PANEL)
            )
            for method, (frame, entry) in zip(methods, results, strict=True)
        }
        behind = backdrop.behind(next(iter(pictures.values())))
        sheet = previews.side_by_side(
            {label: previews.as_seen(x, behind, display, white) for label, x in pictures.items()}
        )
        sheet = previews.with_power_caveat(sheet, display)
        # Even sides allow 4:2:0, which every player shows.
        return np.pad(sheet, [(0, sheet.shape[0] % 2), (0, sheet.shape[1] % 2), (0, 0)], "edge")
