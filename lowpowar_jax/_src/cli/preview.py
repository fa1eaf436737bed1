"""Draws a result beside uniform dimming, as the wearer sees them."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.cli import report
from lowpowar_jax._src.cli.background import Background
from lowpowar_jax._src.cli.power_log import Entry
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.mapping import previews
from lowpowar_jax._src.mapping.tone_map import Result, tone_map

_LARGEST_IMAGE, _LARGEST_CLIP = 1600, 960  # The longer side of each picture on a sheet.


def draw_image(
    original: np.ndarray, ours: Result, settings: Settings, background: Background
) -> np.ndarray:
    """Returns a sheet of the original, uniform dimming at the same power, and the result."""
    display = settings.display
    dimmed = tone_map(original, min(max(ours.power, 1e-9), 1), method="uniform", display=display)
    pictures = {}
    for method, result in (("uniform dimming", dimmed), (settings.method, ours)):
        label = f"{method}, {report.percent(result.power)} ({report.milliwatts(result.total_mw)})"
        pictures[label] = _emitted_light(result.frame, result.brightness, display, _LARGEST_IMAGE)
    original = fitting.fit(original, min(max(original.shape[:2]), _LARGEST_IMAGE))
    behind = background.light_behind(original, seconds=0)
    sheet = previews.comparison(original, pictures, ours.power, behind, display, settings.optics)
    return previews.with_power_caveat(sheet, display)


def draw_frame(
    results: Sequence[tuple[np.ndarray, Entry]],
    share: float,
    settings: Settings,
    background: Background,
) -> np.ndarray:
    """Returns a sheet of two frames, uniform dimming's and ours, exposed for a share of power."""
    display, seconds = settings.display, results[0][1].seconds
    white = previews.adapted_white(share, background.mean_at(seconds), display)
    pictures = {}
    for method, (frame, entry) in zip(("uniform dimming", settings.method), results, strict=True):
        label = f"{method} ({report.milliwatts(entry.dynamic_mw + display.static_mw)})"
        pictures[label] = _emitted_light(frame, entry.brightness, display, _LARGEST_CLIP)
    behind = background.light_behind(pictures[label], seconds)
    seen = {label: previews.as_seen(x, behind, display, white) for label, x in pictures.items()}
    sheet = previews.with_power_caveat(previews.side_by_side(seen), display)
    # Even sides allow 4:2:0, which every player shows.
    return np.pad(sheet, [(0, sheet.shape[0] % 2), (0, sheet.shape[1] % 2), (0, 0)], "edge")


def _emitted_light(frame: np.ndarray, brightness: float, display: Display, side: int) -> np.ndarray:
    """Returns a frame's light as sRGB, at most `side` pixels long. Tables serve every size.

    It has 16 bits, because a preview's exposure would show bands at night that the panel has not.
    """
    codes = np.arange(256)
    if frame.ndim == 2:  # These are levels, whose light only the panel knows.
        planes = panel_of(display).decode(jnp.asarray(codes))
        frame = coding.encode_on_host(np.stack(planes, -1))[frame]
    light = brightness * color.exact_linear(codes / 255)
    dimmed = np.rint(65535 * color.exact_srgb(light)).astype(np.uint16)
    return dimmed[fitting.fit(frame, min(max(frame.shape[:2]), side))]
