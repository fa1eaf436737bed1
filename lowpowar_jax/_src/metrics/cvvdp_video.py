"""ColorVideoVDP for video: one step a frame, scanned over an array or fed from a stream."""

import functools
import itertools
from collections.abc import Iterable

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
from lowpowar_jax._src.metrics.vision.temporal import History


@entry.with_default_settings
def video_jod(
    test: ArrayLike,
    reference: ArrayLike,
    frames_per_second: float,
    pixels_per_degree: float = 97.2,
    *,
    importance: ArrayLike | None = None,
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
    weights = temporal.filters(float(frames_per_second), len(test))
    if len(test) == 1:
        return 10 - cvvdp.unchecked_loss(test[0], reference[0], pixels_per_degree, mask)
    frequencies = contrasts.frequencies(shape[1:], pixels_per_degree, 0)
    return _scan((test, reference), weights, frequencies, mask)


def streamed_jod(
    pairs: Iterable[Pair], frames_per_second: float, pixels_per_degree: float
) -> float:
    """Returns `video_jod` of at least one pair of frames, keeping a quarter of a second of them."""
    pairs = iter(pairs)
    first, second = next(pairs), next(pairs, None)
    if second is None:
        return float(10 - cvvdp.unchecked_loss(*first, pixels_per_degree))
    weights = temporal.filters(frames_per_second)
    _, reference = first
    frequencies = contrasts.frequencies(reference.shape, pixels_per_degree, 0)
    histories, total = _start(first, len(weights)), 0.0
    for index, pair in enumerate(itertools.chain([first, second], pairs)):
        histories, energy = _step_in_place(histories, pair, index, weights, frequencies)
        total += float(energy)
    return float(10 - pooling.video_loss(jnp.float32(total / (index + 1))))


def streaming_bytes(pixels: int, frames_per_second: float) -> int:
    """Returns the memory of `streamed_jod`: its history, and about 9 pairs of frames besides."""
    return pixels * 2 * 3 * 4 * (temporal.window(frames_per_second) + 9)


@functools.partial(jax.jit, static_argnums=2)
def _scan(
    clips: Pair, weights: jax.Array, frequencies: tuple[float, ...], importance: jax.Array | None
) -> jax.Array:
    tests, references = clips
    _, energies = jax.lax.scan(
        lambda histories, item: _step(histories, *item, weights, frequencies, importance),
        _start((tests[0], references[0]), len(weights)),
        (clips, jnp.arange(len(tests))),
    )
    return 10 - pooling.video_loss(energies.mean())


@functools.partial(jax.jit, static_argnums=1)
def _start(first: Pair, length: int) -> list[History]:
    return [temporal.start(contrasts.opponent(frame), length) for frame in first]


def _step(
    histories: list[History],
    frames: Pair,
    index: jax.Array,
    weights: jax.Array,
    frequencies: tuple[float, ...],
    importance: jax.Array | None = None,
) -> tuple[list[History], jax.Array]:
    # The gradient keeps each frame's four channels, and computes its bands again.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def energy(test: jax.Array, reference: jax.Array) -> jax.Array:
        prepared = comparing.prepare(reference, frequencies)
        by_place = pooling.band_weights(prepared, importance)
        return pooling.frame_energy(pooling.energies(comparing.compare(prepared, test), by_place))

    (test_history, test), (reference_history, reference) = (
        temporal.advance(history, contrasts.opponent(frame), index, weights)
        for history, frame in zip(histories, frames, strict=True)
    )
    return [test_history, reference_history], energy(test, reference)


_step_in_place = jax.jit(_step, static_argnums=4, donate_argnums=0)
