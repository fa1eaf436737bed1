"""Solves images x backgrounds x targets in one program, and measures what comes out."""

import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.light import coding, side_inputs
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.metrics.pairs import visible_rgb
from lowpowar_jax._src.render import renderer
from lowpowar_jax._src.render.plans import Plan
from lowpowar_jax._src.teacher import problems, progressive, rendering, tone_mapping
from lowpowar_jax._src.teacher.optimize import Optimize
from lowpowar_jax._src.teacher.problems import Problem, Viewing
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


@entry.with_jit_methods("powers", "solver", "display", "measure", "vectorize")
@entry.with_default_settings
def solve_batch(
    images: ArrayLike,
    powers: Sequence[float],
    background_nits: ArrayLike,
    *,
    solver: Solver = Optimize(),
    display: Display | str | os.PathLike[str] = Display(),
    measure: bool = True,
    vectorize: bool = True,
    importance: ArrayLike | None = None,
    optics: ArrayLike | None = None,
) -> Samples:
    """Solves every image for every background and target. Items never affect one another.

    Args:
      images: `(images, height, width, 3)` sRGB, as for `render`.
      powers: targets in any order, static under `jit`. The solver also passes through their
        `stages`.
      background_nits: `(backgrounds,)` luminances, or scenes of the images' size: either
        `(backgrounds, height, width, 3)`, or with a first axis of images as well.
      solver: `Optimize` or `Paper`.
      display: a `Display`, a preset's name or a JSON file.
      measure: render and score every sample at full size.
      vectorize: `vmap` over backgrounds and, except on a TPU, over images. False loops over both,
        which takes less memory and suits CPUs.
      importance: as for `solve`, or `(images, h, w)` for a mask each. It weighs the scores too.
      optics: as for `solve`, or `(images, h, w, 3)`. The scores are of the light that passes.

    Returns:
      `Samples` whose arrays have the leading axes `(images, backgrounds, targets)`.

    Example:
        >>> images = jax.ShapeDtypeStruct((4, 64, 64, 3), jnp.uint8)
        >>> solve = lambda x: solve_batch(x, (0.6, 0.2), [12.0, 36.0, 120.0], measure=False)
        >>> jax.eval_shape(solve, images).power.shape
        (4, 3, 2)
    """
    images = entry.srgb_image(images, "images", ("count", *entry.IMAGE))
    count = len(images)
    scenes: entry.Shape = ("backgrounds", *images.shape[1:])
    viewing = Viewing(
        progressive.checked_background(background_nits, ("backgrounds",), scenes, (count, *scenes)),
        side_inputs.checked_importance(importance, "importance", (count, *entry.PLANE)),
        side_inputs.checked_optics(optics, "optics", (count, *entry.IMAGE)),
    )
    targets, display = tuple(np.ravel(powers).tolist()), displays.resolve(display)
    return _solve_batch(images, targets, viewing, solver, display, measure, vectorize)


@functools.partial(jax.jit, static_argnames=("powers", "solver", "measure", "vectorize"))
def _solve_batch(
    images: jax.Array,
    powers: tuple[float, ...],
    viewing: Viewing,
    solver: Solver,
    display: Display,
    measure: bool,
    vectorize: bool,
) -> Samples:
    each = jax.vmap if vectorize else _looped
    # An input that differs from image to image has more axes than these.
    shared_ranks = {"background_nits": 4, "importance": 2, "optics": 3}
    per_image = {
        name: array
        for name, rank in shared_ranks.items()
        if (array := getattr(viewing, name)) is not None and array.ndim > rank
    }

    def solve_image(item: tuple[jax.Array, dict]) -> Samples:
        image, its_viewing = item[0], viewing._replace(**item[1])
        problem = progressive.problem_for(solver, coding.decode(image), its_viewing, display)
        samples = _solve(problem, powers, solver, each)
        return _measure(samples, image, problem, its_viewing, vectorize) if measure else samples

    items = images, per_image
    if not vectorize:
        return _looped(solve_image)(items)
    # A TPU's compiler unrolls a batch, which costs minutes of compiling to save seconds of solving.
    traced_once = jax.jit(solve_image)
    return jax.lax.platform_dependent(items, tpu=_looped(traced_once), default=each(traced_once))


def _looped(function: Callable) -> Callable:
    return functools.partial(jax.lax.map, function)


def _solve(problem: Problem, powers: Sequence[float], solver: Solver, each: Callable) -> Samples:
    """Solves a problem whose `background_nits` has a first axis of backgrounds."""
    schedule = progressive.stages(powers)
    wanted = np.array([schedule.tolist().index(np.float32(power)) for power in powers])

    def descend(nits: jax.Array) -> progressive.Solution:
        behind = dataclasses.replace(problem, background_nits=nits)
        return progressive.descend(behind, jnp.asarray(schedule), solver)

    every_stage = each(descend)(problem.background_nits)
    solution = jax.tree.map(lambda stacked: stacked[:, wanted], every_stage)
    unknown = jnp.full_like(solution.power, jnp.nan)
    return Samples(solution.mappings, solution.power, unknown, unknown, solution.ok)


def _measure(
    samples: Samples, image: jax.Array, problem: Problem, viewing: Viewing, vectorize: bool
) -> Samples:
    """Takes one sample at a time on every platform, because each needs full-size pyramids."""
    display = problem.display
    luminance = coding.luminance(image)
    mappings, ok = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2), (samples.mappings, samples.ok))
    centres = tone_mapping.centres(luminance.shape)
    planes = rendering.gains(problem.analysis, mappings, luminance, *centres)
    original = display.emitted_nits(visible_rgb(image, display))
    loss = cvvdp.against(original, display.pixels_per_degree, importance=viewing.importance)
    passed: jax.Array | float = 1.0
    if viewing.optics is not None:
        passed = side_inputs.stretch(problems.visible_optics(viewing.optics, display), image.shape)

    def measure(sample: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        plane, target, ok, background_index = sample
        nits = viewing.background_nits[background_index]
        plan = Plan(jnp.where(ok, plane, target), keeps_highlights=True)
        fitted = renderer.render(image, plan, target, display)
        power = jnp.where(
            jnp.greater(fitted.original_mw, 0), fitted.dynamic_mw / fitted.original_mw, 0.0
        )

        @jax.jit
        def score(shown: tuple[jax.Array, jax.Array]) -> jax.Array:
            pixels, dimming = shown
            light = dimming * visible_rgb(pixels, display)
            return 10 - loss(passed * display.emitted_nits(light) + nits)

        # The metric is compiled once. A GPU scores both together, which halves its launches.
        both = jnp.stack([fitted.image, image]), jnp.stack([1, target])
        forms = {"cuda": jax.vmap(score)} if vectorize else {}
        jod, uniform_jod = jax.lax.platform_dependent(both, default=_looped(score), **forms)
        return jnp.where(ok, power, jnp.nan), jnp.where(ok, jod, jnp.nan), uniform_jod

    background_indices = np.indices(samples.ok.shape)[0].ravel()
    measured = jax.lax.map(measure, (planes, mappings.power, ok, background_indices))
    power, jod, uniform_jod = (x.reshape(samples.ok.shape) for x in measured)
    return Samples(samples.mappings, power, jod, uniform_jod, samples.ok & jnp.isfinite(jod))
