"""Fits a box to each photo. A sky may be as white as the page, so only an outline can keep it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.fusion import fusion_barrier

_BLENDED_STEP = 0.2  # Of an edge's steepest step. After a larger one, the pixel was part paper.
_GAP_PER_RADIUS = 1 - 0.5**0.5  # From a box's corner to its arc, along either side.
_GAP_MARGIN = 2  # Pixels. Too small a radius would leave white tips; a large one does no harm.
_MAX_SKY, _MAX_STRAY_PAPER = 0.3, 0.03  # Of a box.
_TEXT_WEIGHT = 50.0  # In cells of paper.
_LARGEST_EMOJI = 0.02  # Of the image.


class Boxes(NamedTuple):
    """Each field is `(boxes, 1)` pixels."""

    top: jax.Array
    left: jax.Array
    bottom: jax.Array
    right: jax.Array
    top_radius: jax.Array
    bottom_radius: jax.Array

    def masks(self, shape: tuple[int, ...], side: int = 1) -> list[jax.Array]:
        """Returns, for each box, which squares of a grid have their centre in it."""
        rows, columns = (side * (np.arange(length, dtype=np.float32) + 0.5) for length in shape)
        below_top, above_bottom = rows - self.top, self.bottom - rows
        radius = jnp.where(below_top < above_bottom, self.top_radius, self.bottom_radius)
        depth = jnp.minimum(below_top, above_bottom)
        inset = radius - jnp.sqrt(radius**2 - jnp.clip(radius - depth, 0, radius) ** 2)
        inset = fusion_barrier(jnp.where(depth > 0, inset, jnp.inf))
        from_sides = fusion_barrier(jnp.minimum(columns - self.left, self.right - columns))
        return [across > down[:, None] for down, across in zip(inset, from_sides, strict=True)]


def fit(luma: jax.Array, figures: jax.Array, bounds: jax.Array, side: int) -> Boxes:
    """Refines `(boxes, 4)` bounds, in cells of this side, to the pixel and rounds their corners."""
    height, width = luma.shape
    top, left, bottom, right = jnp.split(bounds, 4, axis=1)
    y0, y1 = _edges(_profile(luma[:, ::side].T, left, right), top * side, bottom * side, side)
    x0, x1 = _edges(_profile(luma[::side], top, bottom), left * side, right * side, side)

    # Walk in from outside each corner, until the colour is more like that further in.
    steps = np.arange(-2, int(_GAP_PER_RADIUS * min(height, width) / 2) + 2 * side)
    rows = jnp.stack([y0 + steps, y1 - 1 - steps]).clip(0, height - 1)[:, None]
    columns = jnp.stack([x0 + steps, x1 - 1 - steps]).clip(0, width - 1)[None]
    walks, in_figure = luma[rows, columns], figures[rows // side, columns // side][..., 2:]
    change = abs(walks[..., 2:] - walks[..., :1])
    has_begun = (change[..., :-side] > 2 + 0.4 * change[..., side:]) & in_figure[..., side:]
    gaps = jnp.argmax(has_begun, -1, keepdims=True)
    is_cut = jnp.stack([y0 == 0, y1 == height])[:, None] | jnp.stack([x0 == 0, x1 == width])[None]
    least, second = jnp.sort(jnp.where(is_cut, height, gaps).reshape(4, -1, 1), axis=0)[:2]
    # One square corner is proof. Among round ones, the least gap may be that of a badge.
    usual = jnp.where(
        (least == 0) | is_cut.all((0, 1)), 0, jnp.where(second < height, second, least)
    )
    # A card may round one end alone. Any other gap beyond the usual is the photo's white.
    are_twins = (jnp.ptp(gaps, 1) <= 1) & (gaps.max(1) <= 2 * side) & ~is_cut.any(1)
    gaps = jnp.where(are_twins, gaps.min(1), usual)
    radii = jnp.where(gaps > 0, (gaps + _GAP_MARGIN) / _GAP_PER_RADIUS, 0)

    # A box that the frame cuts goes on beyond it. A round one leaves out its blended outline.
    beyond = radii.max(0)
    inset = beyond > 0
    y0, x0 = (jnp.where(start == 0, -beyond, start + inset) for start in (y0, x0))
    y1 = jnp.where(bottom > top, jnp.where(y1 == height, y1 + beyond, y1 - inset), y0)
    x1 = jnp.where(x1 == width, x1 + beyond, x1 - inset)
    return Boxes(y0, x0, y1, x1, *radii.clip(0, jnp.minimum(y1 - y0, x1 - x0).clip(0) / 2))


def drop_misfits(boxes: Boxes, paper: jax.Array, text: jax.Array, side: int) -> Boxes:
    """Empties the boxes that hold cells of text, or of paper around a shape that is no box."""
    misfit = fusion_barrier(paper + _TEXT_WEIGHT * text)
    totals = jnp.stack([jnp.where(mask, misfit, 0).sum() for mask in boxes.masks(text.shape, side)])
    area = (boxes.bottom - boxes.top) * (boxes.right - boxes.left) / side**2
    is_square = (boxes.top_radius == 0) | (boxes.bottom_radius == 0)
    may_have_sky = is_square & (area > _LARGEST_EMOJI * text.size)
    fits = totals[:, None] < area * jnp.where(may_have_sky, _MAX_SKY, _MAX_STRAY_PAPER)
    return boxes._replace(bottom=jnp.where(fits, boxes.bottom, boxes.top))


def _profile(lines: jax.Array, start: jax.Array, end: jax.Array) -> jax.Array:
    """Sums each box's lines, in which texture cancels and a straight edge does not."""
    index = np.arange(len(lines), dtype=np.int32)
    chosen = (index >= start) & (index < end)
    return jnp.matmul(chosen.astype(jnp.float32), lines, precision="highest")


def _edges(profile: jax.Array, start: jax.Array, end: jax.Array, side: int) -> list[jax.Array]:
    """Moves the two ends to the steepest steps near them, unless they are on the frame."""
    length, edges = profile.shape[1], []
    for line, guess in ((profile, start), (profile[:, ::-1], length - end)):
        places = guess + np.arange(-2 * side, side + 2, dtype=np.int32)
        falls = -jnp.diff(jnp.take_along_axis(line, places.clip(0, length - 1), 1))
        # A rise is more often the end of a neighbour than the start of a very pale photo.
        steps = jnp.maximum(falls, -falls / 4)
        steepest = steps[:, :-1].argmax(1, keepdims=True)
        following = jnp.take_along_axis(steps, steepest + 1, 1)
        is_blended = following > _BLENDED_STEP * steps.max(1, keepdims=True)
        edges.append(jnp.where(guess == 0, 0, places[:, 1:2] + steepest + is_blended))
    return [edges[0], length - edges[1]]
