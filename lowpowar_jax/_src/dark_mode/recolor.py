"""Gives each pixel of a page its colour in dark mode, in one pass. Colours are sRGB codes."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.dark_mode import cells, figures, layout
from lowpowar_jax._src.dark_mode.cells import luma_of
from lowpowar_jax._src.dark_mode.layout import Layout, Memory
from lowpowar_jax._src.filters.fusion import fusion_barrier
from lowpowar_jax._src.filters.interpolation import ramp
from lowpowar_jax._src.light import coding

_CELLS_ACROSS = 150  # The shorter side. On a phone's screen, a cell is then about a stroke wide.
# Text is lifted by this share of its way to white. Cards, with less ink, are not.
_TEXT_LIFT, _CARD_INK, _TEXT_INK = 0.25, 0.15, 0.35
_SCRIM_GAIN = 0.25  # A scrim is as light inverted as it was before.
_MIN_OUTLINE_CONTRAST = 20  # Anything fainter beside a figure is taken for a shadow.


@entry.with_default_settings
def to_dark_mode(image: ArrayLike) -> jax.Array:
    """Turns a light page into light on black, and returns any other image unchanged.

    Text and drawings keep their hues. Photos in the page, and dark bars and buttons, keep their
    pixels. It works under `jit` and `vmap`, and compiles once for each size.

    Args:
      image: `(height, width, 3)` sRGB: uint8, uint16, or floats from 0 to 1.

    Returns:
      An image of the same shape and type.

    Raises:
      InputError: if `image` has another shape or type.

    Example:
        >>> import lowpowar_jax as lp
        >>> to_dark_mode(lp.sample_image("page"))[0, 0].tolist()
        [0, 0, 0]
    """
    return convert(entry.srgb_image(image), None)[0]


def convert(image: jax.Array | np.ndarray, last: Memory | None) -> tuple[jax.Array, Memory]:
    """Returns the image in dark mode, and what to pass as `last` with a clip's next frame."""
    side = max(round(min(image.shape[:2]) / _CELLS_ACROSS), 2)
    grid_shape = [math.ceil(length / side) for length in image.shape[:2]]
    # Stills and clips then share one compiled program.
    nothing = np.False_, np.zeros(3, np.float32), np.zeros(grid_shape, np.int8)
    result: tuple[jax.Array, Memory] = _convert(image, last or Memory._make(nothing), side)
    return result


@functools.partial(jax.jit, static_argnames="side")
def _convert(image: jax.Array, last: Memory, side: int) -> tuple[jax.Array, Memory]:
    height, width, _ = image.shape
    padded = jnp.pad(image, [(0, -height % side), (0, -width % side), (0, 0)], "edge")
    pixels = fusion_barrier(coding.packed(padded))
    rgb = _to_codes(pixels)
    found = layout.analyse(jax.lax.stop_gradient(rgb), side, last)

    def to_pixels(values: jax.Array) -> jax.Array:
        return fusion_barrier(values.repeat(side, 1)).repeat(side, 0)

    # On a figure's outline, a pixel is part paper. Replacing only that part leaves no fringe.
    paper_luma, main_luma = to_pixels(found.paper_luma), luma_of(found.paper_rgb)
    contrast = (found.paper_luma - found.figure_luma).clip(_MIN_OUTLINE_CONTRAST)
    paper_share = 1 - (paper_luma - luma_of(rgb)) * to_pixels(1 / contrast)
    paper_share = jnp.where(to_pixels(found.inside), 0, paper_share.clip(0, 1))
    figure = [
        code - paper_share * (tint * paper_luma - abs(paper_luma - main_luma))
        for code, tint in zip(rgb, fusion_barrier(found.paper_rgb / main_luma), strict=True)
    ]
    gain = to_pixels(jnp.where(cells.dilate(found.kinds == figures.SCRIM), _SCRIM_GAIN, 1))
    near = to_pixels(found.near)
    codes = [jnp.where(near, a, gain * b) for a, b in zip(figure, _invert(rgb, found), strict=True)]
    is_kept = functools.reduce(jnp.logical_or, found.boxes.masks(near.shape), ~found.is_page)
    dark = jnp.where(
        is_kept if pixels.ndim == 2 else is_kept[..., None], pixels, _from_codes(codes, pixels)
    )
    memory = Memory(found.is_page, found.paper_rgb, found.kinds.astype(jnp.int8))
    return coding.unpacked(fusion_barrier(dark)[:height, :width]), memory


def _invert(rgb: list[jax.Array], found: Layout) -> list[jax.Array]:
    """Turns paper black and ink light, at the same hue.

    Every pure colour goes to half of white's luma, so that it shows against black and white alike:
    a blue link grows lighter, and a yellow highlight darker.
    """
    scales = fusion_barrier(1 / found.paper_rgb)
    inks = [jax.nn.relu(1 - codes * scale) for codes, scale in zip(rgb, scales, strict=True)]
    most, least = functools.reduce(jnp.maximum, inks), functools.reduce(jnp.minimum, inks)
    mean, luma = luma_of(inks), (most + least) / 2
    luma += _TEXT_LIFT * (1 - luma) * ramp(mean, _CARD_INK, _TEXT_INK)
    # As much of the chroma stays as fits between black and white.
    chroma = jnp.minimum(luma / (most - mean + 1e-6), (1 - luma) / (mean - least + 1e-6)).clip(
        max=1
    )
    # A card that is lighter than the page stays so.
    raised = jax.nn.relu(jnp.minimum(luma_of(rgb), found.lightest_paper) - luma_of(found.paper_rgb))
    return [255 * (luma + chroma * (mean - ink)) + raised for ink in inks]


def _to_codes(pixels: jax.Array) -> list[jax.Array]:
    if pixels.ndim == 2:
        return [codes.astype(jnp.float32) for codes in coding.to_bytes(pixels)]
    scale = 255 / coding.white_code(pixels.dtype)
    return list(jnp.unstack(scale * pixels.astype(jnp.float32), axis=-1))


def _from_codes(rgb: list[jax.Array], like: jax.Array) -> jax.Array:
    if like.ndim == 2:
        return coding.from_bytes([(codes.clip(0, 255) + 0.5).astype(jnp.int32) for codes in rgb])
    values = (jnp.stack(rgb, -1) / 255).clip(0, 1) * coding.white_code(like.dtype)
    is_integer = jnp.issubdtype(like.dtype, jnp.integer)
    return (jnp.round(values) if is_integer else values).astype(like.dtype)
