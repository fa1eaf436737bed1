"""Finds a page's paper, and the figures on it that keep their colours."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from lowpowar_jax._src.dark_mode import boxes, cells, figures
from lowpowar_jax._src.dark_mode.cells import CONTRAST, DARK, NOISE, PALE, WHITISH, luma_of
from lowpowar_jax._src.filters.fusion import fusion_barrier

# Shares of the image.
_MIN_PAPER_COLOR = 0.006  # A card has this much of one exact colour, and a sky seldom has.
_MIN_PAPER, _MIN_PAPER_TO_STAY = 0.12, 0.02
_MIN_PAPER_PER_DARK = 0.4  # With less, it is a dark screen that holds something white.
_MIN_TEXT_PER_PHOTO = 0.01  # With less, it is a portrait or a product on white.
_REACH = 3  # Cells, from blank paper to the text that is written on it.
_WIDE_PAPER = 0.6  # Of the cells within that reach, or of a column.
_MARGIN_CELLS = 17  # The least height of a margin. The stem of a white letter is shorter.
_BLUR = 12  # How far the paper between two strokes may fall short of its colour.
_COLOR_BINS = 4093  # A prime, for hashing.


class Memory(NamedTuple):
    """What a clip's next frame needs, so that close calls go the same way again."""

    is_page: jax.Array
    paper_rgb: jax.Array
    kinds: jax.Array


class Layout(NamedTuple):
    """What was found in one image. From `paper_luma` on, the arrays have a value for each cell."""

    is_page: jax.Array
    boxes: boxes.Boxes
    paper_rgb: jax.Array  # The main colour of the paper.
    lightest_paper: jax.Array
    paper_luma: jax.Array  # Of the paper nearby.
    figure_luma: jax.Array  # Of the kept figure nearby.
    kinds: jax.Array
    inside: jax.Array  # Whether the cell lies wholly in a kept figure.
    near: jax.Array  # Whether any of it may.


def analyse(rgb: list[jax.Array], side: int, last: Memory) -> Layout:
    """Takes an image of whole cells of this side."""
    luma = fusion_barrier(luma_of(rgb))
    low, high, whiteness, _ = grid = cells.summarise(rgb, luma, side)
    blank, paper_rgb = _find_paper(grid)
    stays_dark = last.is_page & (_is_color(grid, last.paper_rgb).mean() >= _MIN_PAPER_TO_STAY)
    paper_rgb = jnp.where(stays_dark, last.paper_rgb, paper_rgb)
    blank |= _is_color(grid, paper_rgb) & (stays_dark | blank.any())

    lightest = cells.dilate(jnp.where(blank, high, 0), _REACH)
    darkest = 255 - cells.dilate(jnp.where(blank, 255 - whiteness, 0), _REACH)
    main_luma = luma_of(paper_rgb)
    is_near_blank, is_stroke = lightest > 0, high - low > CONTRAST
    paper_luma = jnp.where(is_near_blank & (abs(lightest - main_luma) > NOISE), lightest, main_luma)
    least = jnp.where(is_near_blank, darkest, paper_rgb.min()) - jnp.where(is_stroke, _BLUR, NOISE)
    # Far from blank paper, only dense text and narrow gutters show it, and not a pale sky.
    is_gutter = cells.dilate(is_stroke) & (low > main_luma - _BLUR)
    may_be_paper = is_near_blank | ((is_stroke | is_gutter) & (high < main_luma + 2 * _BLUR))
    shows_paper = may_be_paper & (whiteness >= least) & (low <= paper_luma + NOISE)
    # Paper is flooded from where it is wide, so white text on a bar is not reached.
    is_wide = cells.window_sum(blank - _WIDE_PAPER, _REACH) > 0
    is_tall = jax.lax.reduce_window(blank, True, jax.lax.min, (_MARGIN_CELLS, 1), (1, 1), "SAME")
    is_margin = is_tall & (blank.mean(0) > _WIDE_PAPER)
    page = cells.component_max(is_wide | is_margin, shows_paper)
    # Shadows and narrow gutters are not paper, but they are no part of a fill either.
    around_fills = cells.component_max(page, page | (high > WHITISH))
    thick = cells.dilate(cells.erode(~page))
    last_kinds = jnp.where(last.is_page, last.kinds, figures.INK)
    kinds, bounds = figures.classify(grid, thick, around_fills, last_kinds)

    is_photo = kinds == figures.PHOTO
    kept = fusion_barrier(is_photo | ((kinds == figures.FILL) & ~around_fills))
    neighbours = cells.window_sum(kept)
    text = page & is_stroke & is_near_blank & ~cells.dilate(kept, 2)
    # Pastels count for less, since dark screens use them too.
    paper_area = (blank * jnp.where(whiteness > WHITISH, 1, 1 / 3)).mean()
    is_page = paper_area >= jnp.maximum(_MIN_PAPER, _MIN_PAPER_PER_DARK * (high < DARK).mean())
    is_page &= text.sum() >= _MIN_TEXT_PER_PHOTO * is_photo.sum()
    # Even on a figure's outline, such a cell holds neither paper nor a shadow.
    is_plain = (high - low < CONTRAST / 2) & (whiteness < WHITISH)
    fitted = boxes.fit(luma, thick, bounds, side)
    return Layout(
        is_page=is_page | stays_dark,
        boxes=boxes.drop_misfits(fitted, page & (low > WHITISH), text, side),
        paper_rgb=paper_rgb,
        lightest_paper=lightest.max(),
        paper_luma=paper_luma,
        figure_luma=cells.window_sum(kept * (low + high) / 2) / neighbours.clip(1),
        kinds=kinds,
        inside=cells.erode(kept) | (kept & is_plain),
        near=neighbours > 0,
    )


def _find_paper(grid: cells.Cells) -> tuple[jax.Array, jax.Array]:
    """Returns the cells that are blank paper of any common colour, and the commonest colour."""
    red, green, blue = (jnp.round(plane).astype(jnp.int32) for plane in grid.rgb)
    is_candidate = (grid.high - grid.low <= 1) & (grid.low > PALE)
    bins = jnp.where(is_candidate, 1 + (red + 257 * green + 1031 * blue) % _COLOR_BINS, 0)
    counts = fusion_barrier(jnp.bincount(bins.ravel(), length=_COLOR_BINS + 1).at[0].set(0)[bins])
    is_commonest = is_candidate & (counts == counts.max())
    commonest = jnp.stack([jnp.where(is_commonest, plane, 1).max() for plane in grid.rgb])
    return counts >= _MIN_PAPER_COLOR * bins.size, commonest


def _is_color(grid: cells.Cells, rgb: jax.Array) -> jax.Array:
    """Returns the pale cells that are all of this colour, but for the noise of compression."""
    luma = luma_of(rgb)
    is_level = (grid.low > jnp.maximum(luma - NOISE, PALE)) & (grid.high < luma + NOISE)
    return is_level & (abs(grid.whiteness - rgb.min()) <= NOISE)
