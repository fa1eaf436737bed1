"""ColorVideoVDP for video: one step a frame, scanned over an array or fed from a stream."""

import collections
import functools
import itertools
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from lowpowar_jax._src import entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.arrays import as_nits
from lowpowar_jax._src.light.side_inputs import checked_importance
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.metrics.pairs import Pair
from lowpowar_jax._src.metrics.vision import comparing, contrasts, pooling, temporal
from lowpowar_jax._src.metrics.vision.calibration import DEFAULT, Calibration, Version
from lowpowar_jax._src.metrics.vision.comparing import Model
from lowpowar_jax._src.metrics.vision.temporal import History


@entry.with_default_settings
def video_jod(
    test: ArrayLike,
    reference: ArrayLike,
    frames_per_second: float,
    pixels_per_degree: float = 97.2,
    *,
    importance: ArrayLike | None = None,
    version: Version = DEFAULT,
) -> jax.Array:
    """Returns a clip's quality in just-objectionable differences.

    Unlike a mean of `jod` over frames, it sees flicker, and motion masks other errors. A single
    frame is scored as an image.

    Args:
      test: `(frames, height, width, 3)` floats, linear sRGB in cd/m².
      reference: the same, for the clip to compare with.
      frames_per_second: the rate of both clips, static under `jit`.
      pixels_per_degree: the resolution at the eye, static under `jit`.
      importance: as for `jod`. One mask serves all the frames.
      version: as for `jod`.

    Returns:
      A scalar, which is 10 for no visible difference.

    Example:
      >>> import numpy as np
      >>> steady = np.full((4, 2, 3, 3), 100.0)
      >>> flickering = steady * np.reshape([1.0, 0.5, 1.0, 0.5], (4, 1, 1, 1))
      >>> bool(video_jod(flickering, steady, frames_per_second=30) < 9)
      True
    """
    test, reference = as_nits(test=test, reference=reference)
    shape = entry.numbers(reference, "reference", ("frames", *entry.IMAGE)).shape
    mask = checked_importance(importance)
    if test.shape != shape:
        raise InputError(f"test has shape {test.shape} but reference has {shape}")
    model = cvvdp.model_for(reference[0], pixels_per_degree, version)
    weights = temporal.filters(float(frames_per_second), model.calibration, len(test))
    if len(test) == 1:
        return 10 - cvvdp.unchecked_loss(test[0], reference[0], model, mask)
    return _scan((test, reference), weights, model, mask)


def streamed_jod(
    pairs: Iterable[Pair],
    frames_per_second: float,
    pixels_per_degree: float,
    version: Version = DEFAULT,
) -> float:
    """Returns `video_jod` of at least one pair of frames, keeping a quarter of a second of them."""
    pairs = iter(pairs)
    ahead = collections.deque(itertools.islice(pairs, 2))
    model = cvvdp.model_for(ahead[0][1], pixels_per_degree, version)
    if len(ahead) == 1:
        return float(10 - cvvdp.unchecked_loss(*ahead[0], model))
    weights = temporal.filters(frames_per_second, model.calibration, None)
    opening = temporal.opening(len(weights), model.calibration)
    ahead.extend(itertools.islice(pairs, max(opening - 2, 0)))
    histories = [_start(side[:opening], len(weights)) for side in zip(*ahead, strict=True)]
    taken, total = (ahead.popleft() for _ in range(len(ahead))), 0.0
    for index, pair in enumerate(itertools.chain(taken, pairs)):
        histories, energy = _step_in_place(histories, pair, index, weights, model)
        total += float(energy)
    return float(10 - pooling.video_loss(jnp.float32(total / (index + 1)), model.calibration))


def streaming_bytes(pixels: int, frames_per_second: float, constants: Calibration) -> int:
    """Returns the memory of `streamed_jod`: its history, and the opening and 7 pairs besides."""
    length = temporal.window(frames_per_second)
    # The opening is held as light, and again while its channels are made.
    return pixels * 2 * 3 * 4 * (length + 2 * temporal.opening(length, constants) + 7)


@jax.jit
def _scan(clips: Pair, weights: jax.Array, model: Model, importance: jax.Array | None) -> jax.Array:
    opening = temporal.opening(len(weights), model.calibration)
    _, energies = jax.lax.scan(
        lambda histories, item: _step(histories, *item, weights, model, importance),
        [_start(clip[:opening], len(weights)) for clip in clips],
        (clips, jnp.arange(len(clips[0]))),
    )
    return 10 - pooling.video_loss(energies.mean(), model.calibration)


@functools.partial(jax.jit, static_argnums=1)
def _start(opening: jax.Array | Sequence[jax.Array], length: int) -> History:
    return temporal.start(contrasts.opponent(jnp.asarray(opening)), length)


def _step(
    histories: list[History],
    frames: Pair,
    index: jax.Array,
    weights: jax.Array,
    model: Model,
    importance: jax.Array | None = None,
) -> tuple[list[History], jax.Array]:
    # The gradient keeps each frame's four channels, and computes its bands again.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def energy(test: jax.Array, reference: jax.Array) -> jax.Array:
        prepared = comparing.prepare(reference, model)
        by_place = pooling.band_weights(prepared, importance)
        energies = pooling.energies(comparing.compare(prepared, test), by_place)
        return pooling.frame_energy(energies, model.calibration)

    (test_history, test), (reference_history, reference) = (
        temporal.advance(history, contrasts.opponent(frame), index, weights)
        for history, frame in zip(histories, frames, strict=True)
    )
    return [test_history, reference_history], energy(test, reference)


_step_in_place = jax.jit(_step, donate_argnums=0)
