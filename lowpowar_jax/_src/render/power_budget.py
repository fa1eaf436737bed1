"""The last step of every method: its gains become stored pixels that fit the budget exactly."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.render import fixed_brightness, patches, tiling, variable_brightness
from lowpowar_jax._src.render.jobs import ON_HOST, TRACED, Fitted, Job, Part
from lowpowar_jax._src.render.patches import Gain


def fit(
    image: jax.Array,
    gain: Gain | jax.Array,
    power: ArrayLike,
    display: Display,
    zoom: float = 1.0,
    restoration: Restoration | None = None,
) -> Fitted:
    """Applies gains within a budget. This is pure, and is compiled for each image size.

    Args:
      image: `(height, width, 3)` sRGB.
      gain: a function of a patch, or a finished `(height, width)` plane.
      power: the budget, as a fraction of the image's dynamic power.
      display: its power model.
      zoom: turns the image's pixels into the positions that `gain` expects.
      restoration: of colour, or None.
    """
    job = _job([tiling.whole(image, zoom)], image, gain, power, display, zoom, restoration)
    if display.brightness_control:
        fitted = variable_brightness.fit(job, display, TRACED)
        return fitted._replace(image=fitted.image[0], frame=fitted.frame[0])
    fitted = fixed_brightness.fit(job, display, TRACED)
    unchanged = (jnp.asarray(power) >= 1) & (restoration is None or restoration.amount <= 0)
    return fitted._replace(
        image=jnp.where(unchanged, image, fitted.image[0]),
        dynamic_mw=jnp.where(unchanged, fitted.original_mw, fitted.dynamic_mw),
    )


def fit_by_tiles(
    image: np.ndarray,
    gain: Gain | np.ndarray,
    power: float,
    display: Display,
    zoom: float = 1.0,
    restoration: Restoration | None = None,
    adapts: bool = True,
) -> Fitted:
    """Does the same on the host, with programs that serve every image size."""
    job = _job(tiling.split(image, zoom), image, gain, float(power), display, zoom, restoration)
    job = job._replace(adapts=adapts)
    renderer = variable_brightness if display.brightness_control else fixed_brightness
    tiles, used_mw, original_mw, frame, brightness = renderer.fit(job, display, ON_HOST)
    mapped, frame = (each and tiling.join(each, image.shape[:2]) for each in (tiles, frame))
    return Fitted(mapped, float(used_mw), float(original_mw), frame, float(brightness))


def dynamic_mw(image: np.ndarray, display: Display) -> float:
    """Returns the dynamic power of an image, with one program for every size."""
    total = np.float32(0)
    for tile in tiling.split(image, 1.0):
        total = ON_HOST.step(_add_mw)(total, tile.pixels, image.size / 3, display)
    return float(total)


def _add_mw(so_far: jax.Array, pixels: jax.Array, pixel_count: Any, display: Display) -> jax.Array:
    panel = panel_of(display)
    return panel.accumulate(so_far, panel.milliwatts(coding.planes(pixels)), pixel_count)


def _job(
    tiles: list[tiling.Tile],
    image: Any,
    gain: Any,
    power: ArrayLike,
    display: Display,
    zoom: float,
    restoration: Restoration | None,
) -> Job:
    spread = tiling.probe(
        image, zoom, tiling.SAMPLE if display.brightness_control else tiling.PROBE
    )
    *parts, probe = (Part(tile, patches.for_tile(gain, tile)) for tile in (*tiles, spread))
    return Job(parts, probe, image.size / 3, power, restoration)
