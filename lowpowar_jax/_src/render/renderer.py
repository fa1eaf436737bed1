"""The last step of every method: its gains become a frame that fits the budget exactly.

    gains -> constraints -> exposure -> frame -> brightness -> picture of the emitted light

A panel with a brightness control meets the budget with that, and any other with a scale on the
gains. A sample may suggest where the search starts, but only whole frames are accepted.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax._src.filters.fusion import is_traced, program
from lowpowar_jax._src.light import coding, costs
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.light.display import Display, panel_of, pixel_mw
from lowpowar_jax._src.light.panels.panel import Encoding, Panel
from lowpowar_jax._src.render import constraints, exposure, search, tiling
from lowpowar_jax._src.render.constraints import FlickerLimits
from lowpowar_jax._src.render.exposure import Exposure, GainTile, Survey, Terms
from lowpowar_jax._src.render.plans import Plan
from lowpowar_jax._src.render.search import Found, Goal

# Shares of the budget.
SAFETY = 1 - 2e-4  # Covers the float32 sums, so that a check in any precision finds it met.
_UNCHANGED = 1 + 2e-6  # At full power, an image that is left as it is must count as fitting.
_SAMPLE_AIM, _COLOR_MARGIN = 0.9995, 0.003  # Room for the sample's error, which colour adds to.
_ENOUGH_ON_SAMPLE, _ENOUGH_BY_GAINS, _ENOUGH_BY_BRIGHTNESS = 0.999, 0.99, 0.999
_LIFT_BELOW = 0.985  # A frame that uses less at full brightness has its shadows lifted.

# But not if that lights a dark background, and the rest must then dim below this to pay for it.
_MIN_LIFTED_BRIGHTNESS = 0.7
_LIFTS = 8
_MAX_SCALE = 3.0  # Times the one that would fit if nothing were rounded or clipped.
_ZERO, _ONE = np.float32(0), np.float32(1)
_NOTHING = cast(jax.Array, _ZERO)  # Where a sum starts. A JAX zero would start a backend.

Frames = list[jax.Array]  # One for each tile.


class Rendered(NamedTuple):
    """An image within its budget, and the dynamic milliwatts of it and of the original.

    `image` is the light that the panel emits when it is sent `frame` at `brightness`. The frame is
    None if it is the image.
    """

    image: tiling.Pixels
    dynamic_mw: ArrayLike
    original_mw: ArrayLike
    frame: tiling.Pixels = None
    brightness: ArrayLike = 1.0


class _Lifts(NamedTuple):
    """The next lift to try, by its number and its size, and whether the one after was too much."""

    number: jax.Array
    lift: jax.Array
    went_back: jax.Array
    is_done: jax.Array


def render(
    image: tiling.Pixels,
    plan: Plan,
    power: ArrayLike,
    display: Display,
    restoration: Restoration | None = None,
) -> Rendered:
    """Applies a method's gains within a budget.

    A JAX image is traced whole, and gives JAX arrays. A NumPy image gives NumPy arrays, from
    programs that serve every size but `tiling.PANEL_SIZES`.

    Args:
      image: `(height, width, 3)` sRGB.
      plan: the gains.
      power: the budget, as a fraction of the image's dynamic power.
      display: its panel.
      restoration: of colour, or None.
    """
    if isinstance(image, np.ndarray) and image.shape[:2] in tiling.PANEL_SIZES:
        rendered = _render_as_one_program(image, plan, power, display, restoration)
        return jax.tree.map(np.array, rendered)
    survey = exposure.survey(image, plan, power, display, restoration)
    chosen = choose_exposure(survey)
    if display.brightness_control:
        frames = encode(chosen.scale, survey, chosen)[1]
        brightness, used, *_ = fit_brightness(frames, survey, chosen.white)
    else:
        _, used, frames, _ = fit_gains(survey, chosen)
        brightness = jnp.ones_like(used)
    tiles = finish(frames, brightness, used, survey)
    frame = None if tiles.frame is None else tiling.join(tiles.frame, image)
    picture = tiling.join(tiles.image, image)
    if frame is None and is_traced(picture):  # On the host, such an image is not rendered at all.
        picture = jnp.where(_may_stay_unchanged(survey.terms), image, picture)
    return tiles._replace(image=picture, frame=frame)


_render_as_one_program = program(render)


def choose_exposure(survey: Survey) -> Exposure:
    """Lifts the shadows, in growing steps, until the frame can use its budget at full brightness.

    A finer search would stop where half of a flat background has turned on.
    """
    display = survey.terms.display
    if not display.brightness_control or type(panel_of(display)).analyse is Panel.analyse:
        return exposure.expose(survey.summary())

    def try_lift(last: _Lifts, given: Survey) -> tuple[_Lifts, object]:
        lifted = exposure.expose(given.summary(), last.lift)
        used, _ = encode(lifted.scale, given, lifted)
        return _next_lift(last, used, given.summary()), lifted.analysis

    first = _Lifts(_NOTHING, _NOTHING, jnp.array(False), jnp.array(False))
    _, analysis = search.until_done(try_lift, first, survey)
    return exposure.without_analysis(survey.summary())._replace(analysis=analysis)


def encode(
    scale: jax.Array, survey: Survey, chosen: Exposure, limits: FlickerLimits | None = None
) -> tuple[jax.Array, Frames]:
    """Returns the power at full brightness, and the frames, at that scale on the gains."""
    frames, used = [], _NOTHING
    for tile in survey.tiles:
        used, frame = _encode_tile(tile, scale, chosen, limits, survey.terms, used)
        frames.append(frame)
    return used, frames


def fit_gains(
    survey: Survey,
    chosen: Exposure,
    most: ArrayLike = np.inf,
    limits: FlickerLimits | None = None,
) -> Found[Frames]:
    """Returns the frames at the largest scale on the gains that fits, up to `most`."""
    goal = _suggest_scale(survey.summary(), chosen, most)
    return search.largest_scale(
        lambda scale, operands: encode(scale, *operands), (survey, chosen, limits), goal
    )


def fit_brightness(frames: Frames, survey: Survey, start: ArrayLike) -> Found[jax.Array]:
    """Returns the largest brightness at which the frames fit."""
    goal = _brightness_goal(survey.summary(), start)
    return search.largest_scale(
        lambda brightness, operands: (frames_mw(brightness, *operands), brightness),
        (frames, survey.terms),
        goal,
    )


def frames_mw(brightness: ArrayLike, frames: Frames, terms: Terms) -> jax.Array:
    """Returns the dynamic power of an image's frames."""
    used = _NOTHING
    for frame in frames:
        used = _add_frame_mw(frame, brightness, terms, used)
    return used


def finish(frames: Frames, brightness: ArrayLike, used: ArrayLike, survey: Survey) -> Rendered:
    """Adds the picture of the frames' light. It is rounded a second time, and must fit too."""
    display, original_mw = survey.terms.display, survey.totals.original_mw
    if not display.brightness_control and type(panel_of(display)).decode is Panel.decode:
        return Rendered(frames, used, original_mw, None, brightness)
    dtype = survey.tiles[0].pixels.dtype

    def measure(shown: jax.Array, operands: tuple[Frames, Terms]) -> tuple[jax.Array, Frames]:
        pictures, drawn = [], _NOTHING
        for frame in operands[0]:
            picture, drawn = _draw_tile(frame, shown, operands[1], drawn, dtype)
            pictures.append(picture)
        return drawn, pictures

    goal = Goal(_allowed_mw(survey.summary()), _ZERO, brightness, brightness)
    pictures = search.largest_scale(measure, (frames, survey.terms), goal).result
    return Rendered(pictures, used, original_mw, frames, brightness)


def dynamic_mw(image: np.ndarray, display: Display) -> float:
    """Returns the dynamic power of an sRGB image, as `render` measures it."""
    used = _NOTHING
    for tile in tiling.split(image, 1.0):
        used = _add_image_mw(tile.pixels, display, np.float32(image.size / 3), used)
    return float(used)


def _may_stay_unchanged(terms: Terms) -> jax.Array:
    """Says whether the image may have all of its power, and keep its colours."""
    amount = terms.restoration.amount if terms.restoration else 0.0
    return jnp.greater_equal(terms.power, 1) & jnp.less_equal(amount, 0)


@jax.jit
def _allowed_mw(summary: Survey) -> jax.Array:
    share = jnp.where(_may_stay_unchanged(summary.terms), _UNCHANGED, SAFETY * summary.terms.power)
    return jnp.float32(jax.nn.relu(share * summary.totals.original_mw))


@program
def _suggest_scale(summary: Survey, chosen: Exposure, most: ArrayLike) -> Goal:
    """Searches the sample, which shows how rounding and colour change the power."""
    allowed = _allowed_mw(summary)
    summary, chosen, most = jax.lax.stop_gradient((summary, chosen, most))
    terms = summary.terms
    few, sampled = exposure.survey_tile(*summary.sample, terms, exposure.Totals())
    # A sample that has hit more than its share of the lit pixels stands for no more than all.
    mapped_mw = summary.totals.mapped_mw
    weight = jnp.minimum(
        terms.pixel_count / few.gains.size, mapped_mw / (sampled.mapped_mw + 1e-30)
    )
    unsampled_mw = mapped_mw - weight * sampled.mapped_mw

    def expect(scale: jax.Array, no_operands: None) -> tuple[jax.Array, None]:
        used, _ = _encode_tile(few, scale, chosen, None, terms, _ZERO)
        return weight * used + scale * unsampled_mw, None

    amount = terms.restoration.amount if terms.restoration else 0.0
    aim = jnp.where(_may_stay_unchanged(terms), 1 / SAFETY, _SAMPLE_AIM - _COLOR_MARGIN * amount)
    most = jnp.minimum(most, _MAX_SCALE * chosen.scale)
    goal = Goal(aim * allowed, _ENOUGH_ON_SAMPLE, aim * SAFETY * chosen.scale, most)
    found = search.largest_scale(expect, None, goal)
    # At a step in the power, the whole frame need only confirm both sides. The lower comes last.
    is_at_step = found.used < _ENOUGH_BY_GAINS * allowed
    first = jnp.where(is_at_step, found.too_large, found.scale)
    return Goal(allowed, _ENOUGH_BY_GAINS, first, most, jnp.where(is_at_step, found.scale, 0.0))


@jax.jit
def _brightness_goal(summary: Survey, start: ArrayLike) -> Goal:
    """Starts just under `start`, so that a frame which rounding has not changed fits at once."""
    first = start * jnp.where(
        _may_stay_unchanged(summary.terms), 1.0, SAFETY * (1 - search.FIRST_MARGIN)
    )
    return Goal(_allowed_mw(summary), _ENOUGH_BY_BRIGHTNESS, first, _ONE)


@program
def _encode_tile(
    tile: GainTile,
    scale: jax.Array,
    chosen: Exposure,
    limits: FlickerLimits | None,
    terms: Terms,
    used: ArrayLike,
) -> tuple[jax.Array, jax.Array]:
    gains = constraints.limit_flicker(tile.gains, scale, limits)
    light = exposure.mapped_light(tile.pixels, gains, chosen, terms.display)
    light = constraints.limit_color_flicker(light, scale, limits)
    encoding = Encoding(tile.pixels.dtype, chosen.analysis, tile.rows, tile.columns)
    frame = panel_of(terms.display).encode(light, encoding)
    return _add_frame_mw(frame, _ONE, terms, used), frame


@program
def _add_frame_mw(
    frame: jax.Array, brightness: ArrayLike, terms: Terms, used: ArrayLike
) -> jax.Array:
    display = terms.display
    light = [plane * brightness for plane in panel_of(display).decode(frame)]
    return jnp.float32(costs.add_tile(display, used, pixel_mw(display, light), terms.pixel_count))


@program
def _add_image_mw(
    image: jax.Array, display: Display, pixel_count: ArrayLike, used: ArrayLike
) -> jax.Array:
    milliwatts = pixel_mw(display, panel_of(display).visible(coding.image_planes(image)))
    return jnp.float32(costs.add_tile(display, used, milliwatts, pixel_count))


def _draw(
    frame: jax.Array, brightness: jax.Array, terms: Terms, used: ArrayLike, dtype: DTypeLike
) -> tuple[jax.Array, jax.Array]:
    light = [brightness * plane for plane in panel_of(terms.display).decode(frame)]
    if costs.has_free_light(terms.display):  # The nearest code may be brighter than the source.
        light = [jnp.minimum(plane, coding.rounded_down(brightness, dtype)) for plane in light]
    picture = coding.to_image(light, dtype)
    return picture, _add_image_mw(picture, terms.display, terms.pixel_count, used)


_draw_tile = program(_draw, "dtype")


@jax.jit
def _next_lift(last: _Lifts, used: jax.Array, summary: Survey) -> _Lifts:
    allowed = _allowed_mw(summary)
    is_too_much = (last.number > 0) & ~last.went_back & (_MIN_LIFTED_BRIGHTNESS * used > allowed)
    is_short = (used < _LIFT_BELOW * allowed) & (last.number < _LIFTS) & ~last.went_back
    number = last.number + jnp.where(is_too_much, -1, 1)
    return _Lifts(number, (number / _LIFTS) ** 2, is_too_much, ~(is_short | is_too_much))
