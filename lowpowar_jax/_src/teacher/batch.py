"""Solves images x backgrounds x targets in one program, and measures what comes out."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.render import power_budget
from lowpowar_jax._src.teacher import progressive, rendering, solvers, tone_mapping
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.problems import Problem
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher.tone_mapping import Mapping


class Samples(NamedTuple):
    """Answers on leading axes that end in `(backgrounds, targets)`.

    Attributes:
      mappings: for `render`.
      power: the fraction that the rendered pixels use, or if not measured, the solver's own figure.
      jod: of the rendered image over its background, against the original in the dark. NaN if not
        measured.
      uniform_jod: the same for every pixel's light multiplied by the target.
      ok: False where the solver met a NaN or an infinity.
    """

    mappings: Mapping
    power: jax.Array
    jod: jax.Array
    uniform_jod: jax.Array
    ok: jax.Array

    def mapping(self, *index: int) -> Mapping:
        """Returns one sample's mapping, given its place on every leading axis."""
        return jax.tree.map(lambda stacked: stacked[index], self.mappings)


@functools.partial(jax.jit, static_argnames=("powers", "solver", "display", "measure", "vectorize"))
def solve_batch(
    images: ArrayLike,
    powers: tuple[float, ...],
    background_nits: ArrayLike,
    *,
    solver: Solver = Optimize(),
    display: Display = Display(),
    measure: bool = True,
    vectorize: bool = True,
) -> Samples:
    """Solves every image for every background and target. Items never affect one another.

    Args:
      images: `(images, height, width, 3)` sRGB, as for `render`.
      powers: a tuple of targets, in any order. The solver also passes through their `stages`.
      background_nits: `(backgrounds,)`.
      solver: `Optimize` or `Paper`.
      display: its light and its power.
      measure: render and score every sample at full size.
      vectorize: `vmap` over backgrounds and, except on a TPU, over images. False loops over both,
        which takes less memory and suits CPUs.

    Returns:
      `Samples` whose arrays have the leading axes `(images, backgrounds, targets)`.

    Example:
        >>> images = jax.ShapeDtypeStruct((4, 64, 64, 3), jnp.uint8)
        >>> solve = lambda x: solve_batch(x, (0.6, 0.2), [12.0, 36.0, 120.0], measure=False)
        >>> jax.eval_shape(solve, images).power.shape
        (4, 3, 2)
    """
    images, background_nits = jnp.asarray(images), jnp.asarray(background_nits, jnp.float32)
    if images.ndim != 4 or images.shape[-1] != 3 or not images.size:
        raise InputError(f"images must have shape (count, height, width, 3), not {images.shape}")
    if background_nits.ndim != 1 or not background_nits.size:
        raise InputError(f"background_nits must be a vector, not of shape {background_nits.shape}")
    each = jax.vmap if vectorize else _looped

    def solve_image(image: jax.Array) -> Samples:
        problem = solvers.problem_for(solver, coding.decode(image), background_nits[0], display)
        samples = _solve(problem, powers, background_nits, solver, each)
        return _measure(samples, image, problem, background_nits) if measure else samples

    if not vectorize:
        return _looped(solve_image)(images)
    # A TPU's compiler unrolls a batch, which costs minutes of compiling to save seconds of solving.
    traced_once = jax.jit(solve_image)
    return jax.lax.platform_dependent(images, tpu=_looped(traced_once), default=each(traced_once))


def _looped(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return functools.partial(jax.lax.map, function)


def _solve(
    problem: Problem,
    powers: Sequence[float],
    background_nits: jax.Array,
    solver: Solver,
    each: Callable[..., Any],
) -> Samples:
    schedule = progressive.stages(powers)
    wanted = np.array([schedule.tolist().index(np.float32(power)) for power in powers])

    def descend(nits: jax.Array) -> progressive.Solution:
        behind = dataclasses.replace(problem, background_nits=nits)
        return progressive.descend(behind, jnp.asarray(schedule), solver)

    solution = jax.tree.map(lambda stacked: stacked[:, wanted], each(descend)(background_nits))
    unknown = jnp.full_like(solution.power, jnp.nan)
    return Samples(solution.mappings, solution.power, unknown, unknown, solution.ok)


def _measure(
    samples: Samples, image: jax.Array, problem: Problem, background_nits: jax.Array
) -> Samples:
    """Takes one sample at a time on every platform, because each needs full-size pyramids."""
    display, panel = problem.display, problem.panel

    def visible(pixels: jax.Array) -> jax.Array:
        return jnp.stack(list(panel.visible(jnp.unstack(coding.decode(pixels), axis=-1))), -1)

    luminance = coding.luminance(image)
    mappings, ok = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), (samples.mappings, samples.ok))
    centres = tone_mapping.centres(luminance.shape)
    planes = rendering.gains(problem.operator, problem.analysis, mappings, luminance, *centres)
    loss = cvvdp.against(display.emitted_nits(visible(image)), display.pixels_per_degree)

    def measure(sample: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        plane, target, ok, nits = sample
        plane = panel.bounded(plane, coding.peak(image), target, coding.image_peak(image))
        fitted = power_budget.fit(image, jnp.where(ok, plane, target), target, display)
        power = jnp.where(fitted.original_mw > 0, fitted.dynamic_mw / fitted.original_mw, 0.0)

        def score(shown: tuple[jax.Array, jax.Array]) -> jax.Array:
            return 10 - loss(display.perceived_nits(shown[1] * visible(shown[0]), nits))

        # A loop, so that the metric is compiled once.
        both = jnp.stack([fitted.image, image]), jnp.stack([1, target])
        jod, uniform_jod = jax.lax.map(score, both)
        return jnp.where(ok, power, jnp.nan), jnp.where(ok, jod, jnp.nan), uniform_jod

    nits = jnp.repeat(background_nits, samples.ok.shape[1])
    measured = jax.lax.map(measure, (planes, mappings.power, ok, nits))
    power, jod, uniform_jod = (x.reshape(samples.ok.shape) for x in measured)
    return Samples(samples.mappings, power, jod, uniform_jod, samples.ok & jnp.isfinite(jod))
