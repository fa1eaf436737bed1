"""Decides what becomes of each figure: a connected area that the paper does not reach."""

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.dark_mode import cells
from lowpowar_jax._src.dark_mode.cells import CONTRAST, DARK, NOISE, PALE, WHITISH
from lowpowar_jax._src.filters.fusion import fusion_barrier

# Ink is inverted, like text. A scrim, the grey veil around a dialog, is dimmed as well.
INK, SCRIM, FILL, PHOTO = range(4)

_MAX_FIGURES, _MAX_BOXES = 127, 8  # The largest ones.
_MIN_CELLS, _MIN_ICON_CELLS = 24, 60
_MIN_BUTTON, _MIN_PANEL = 0.018, 0.03  # Of the image. Smaller dark shapes may be bold letters.
_LIGHTEST_FILL, _WHITE = 150, 230
_GREY, _VIVID = 20, 100  # Differences between the strongest channel and the weakest.
_MIN_SHADED_CELLS, _MIN_DEVIATION, _MIN_SHADING_PER_STROKE = 4, 8, 4  # In a photo.
_HYSTERESIS = 0.5  # On the limits, for the kind that a figure had in the last frame.


def classify(
    grid: cells.Cells, figures: jax.Array, around_fills: jax.Array, last_kinds: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns each cell's kind, and the top, left, bottom and right of the largest photos."""
    (height, width), labels = figures.shape, _label(figures)
    tone, spread = (grid.low + grid.high) / 2, grid.high - grid.low
    red, green, blue = grid.rgb
    chroma = jnp.maximum(red, jnp.maximum(green, blue)) - jnp.minimum(red, jnp.minimum(green, blue))
    is_pale, is_flat, interior = grid.high > WHITISH, spread < NOISE, cells.erode(figures)
    is_shaded = cells.erode(figures & ~is_flat) & (spread < CONTRAST) & ~is_pale
    maps = {
        "area": labels > 0,
        "flat": is_flat,
        "white": grid.whiteness > _WHITE,
        "dark": tone < _LIGHTEST_FILL,
        "grey": is_flat & (chroma < _GREY) & (tone > DARK) & (tone < PALE),
        "vivid": chroma > _VIVID,
        "skin": (red > green) & (green > blue) & (chroma > _GREY) & (chroma < _VIVID),
        "shaded": is_shaded,
        "tones": is_shaded * tone,
        "squared tones": is_shaded * tone**2,
        "strokes": is_pale & (spread > CONTRAST),
        "label": interior & ~around_fills & (spread > CONTRAST),
        "gaps": interior & around_fills,
        "was photo": last_kinds == PHOTO,
        "was fill": last_kinds == FILL,
        "was scrim": last_kinds == SCRIM,
    }
    table = jnp.stack([each.astype(jnp.float32).ravel() for each in maps.values()], -1)
    sums = jax.ops.segment_sum(table, labels.ravel(), _MAX_FIGURES + 1)
    total = dict(zip(maps, sums.T, strict=True))
    area, shaded = total["area"], total["shaded"]
    share = {name: count / area for name, count in total.items()}

    rows, columns = jnp.indices(figures.shape).reshape(2, -1)
    reach = jnp.stack([-rows, -columns, rows + 1, columns + 1], -1)
    bounds = jax.ops.segment_max(reach, labels.ravel(), len(area)) * np.array([-1, -1, 1, 1])
    top, left, bottom, right = bounds.T
    fullness, aspect = area / (bottom - top) / (right - left), (right - left) / (bottom - top)
    on_frame = (top == 0) | (left == 0) | (bottom == height) | (right == width)

    # A photo has shading in many tones. Graphics have little, in few, beside their many strokes.
    ease = jnp.where(share["was photo"] > 0.5, _HYSTERESIS, 1)
    deviation = jnp.sqrt(total["squared tones"] / shaded - (total["tones"] / shaded) ** 2)
    strokes = total["strokes"] + 0.05 * area
    is_photo = (shaded > ease * _MIN_SHADED_CELLS) & (deviation > ease * _MIN_DEVIATION)
    is_photo &= shaded * deviation > ease * _MIN_SHADING_PER_STROKE * strokes
    # A small portrait has too few cells to show that.
    is_round = (fullness > 0.65) & (abs(aspect - 1) < 0.25)
    is_portrait = is_round & (share["skin"] > ease * 0.2) & (share["flat"] < 0.2 / ease)
    is_photo |= is_portrait & (share["white"] < 0.3)  # Or it is the loop of a brown letter.

    # Inverted, a dark bar or button would glare, and an icon would no longer be itself.
    was_fill, was_scrim = share["was fill"] > 0.5, share["was scrim"] > 0.5
    ease = jnp.where(was_fill | was_scrim, _HYSTERESIS, 1)
    is_dark = share["dark"] > ease * jnp.maximum((1 - share["gaps"]) / 2, 0.2)
    is_large = area > ease * _MIN_PANEL * figures.size
    is_bar = on_frame & (is_large | (right - left > 0.9 * width))
    is_button = (area > ease * _MIN_BUTTON * figures.size) & (aspect > 1.8)
    is_block = is_dark & (is_large | is_button) & (1 - fullness < 0.17 / ease)  # Not a pie chart.
    is_icon = is_round & (share["vivid"] > ease * 0.4) & (area > ease * _MIN_ICON_CELLS)
    # Where paper reaches the label through a gap, the two would be treated differently.
    has_label = share["label"] > 0.01 + jnp.where(was_fill, 0, 3 * share["gaps"])
    is_fill = (is_dark & is_bar) | (has_label & (is_block | is_icon))
    is_plain = share["strokes"] + share["shaded"] < 0.04 / ease
    is_scrim = is_bar & is_plain & (share["grey"] > 0.5) & ~was_fill

    is_small = area < _MIN_CELLS
    choices = [is_small, is_scrim, is_fill & (share["flat"] > 0.45), is_photo, is_fill]
    kinds = fusion_barrier(jnp.select(choices, [INK, SCRIM, FILL, PHOTO, FILL], INK))
    gets_box = (kinds == PHOTO) | ((kinds == FILL) & is_photo & is_block)
    areas, largest = jax.lax.top_k(jnp.where(gets_box, area, 0), _MAX_BOXES)
    return kinds[labels], jnp.where(areas[:, None] > 0, bounds[largest], 0)


def _label(figures: jax.Array) -> jax.Array:
    """Numbers the largest connected components from 1. Every other cell is 0."""
    names = cells.component_max(jnp.arange(1, figures.size + 1).reshape(figures.shape), figures)
    areas = jnp.bincount(names.ravel(), length=figures.size + _MAX_FIGURES).at[0].set(0)
    largest_areas, largest = jax.lax.top_k(areas.astype(jnp.float32), _MAX_FIGURES)
    numbers = jnp.where(largest_areas > 0, jnp.arange(1, _MAX_FIGURES + 1), 0)
    return fusion_barrier(jnp.zeros_like(areas).at[largest].set(numbers)[names])
