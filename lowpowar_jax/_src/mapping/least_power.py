"""The least power at which a mapped image reaches a score, which need not rise with the power."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import in_memory
from lowpowar_jax._src.light import notes, side_inputs
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.mapping.tone_map import Result, tone_map
from lowpowar_jax._src.metrics import cvvdp, cvvdp_strips, pairs
from lowpowar_jax._src.metrics.vision import calibration
from lowpowar_jax._src.teacher.problems import visible_optics

_SCANNED_POWERS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)
_MIN_POWER = 1e-3  # White is then code 3.
_STEP_BELOW_SCAN = 0.7
_RESOLUTION = 1.01  # The ratio of two powers between which no other is tried.
_MUST_FAIL_AT = 0.9  # Of the answer's power.


@entry.with_default_settings
def least_power(
    image: ArrayLike,
    jod: float,
    *,
    metric_version: calibration.Version = calibration.DEFAULT,
    **options: Any,
) -> Result:
    """Maps an image at the least power that reaches a score, and at 10% less does not.

    The score is ColorVideoVDP's, of the result over its background against the original in the
    dark. Powers from 0.1% up are searched, which takes about 10 to 30 runs of the method.

    Args:
      image: as for `tone_map`.
      jod: the score to reach, which is at most 10.
      metric_version: as `version` for `cvvdp.jod`.
      **options: those of `tone_map`, except `power`. `importance` and `optics` count in the score.

    Returns:
      What `tone_map` returns at that power.

    Raises:
      InputError: if no power reaches the score. The message gives the best that can be had.

    Example:
        >>> import lowpowar_jax as lp
        >>> least_power(lp.sample_image(), 4.0, ratio=30).power < 0.3
        True
    """
    if "power" in options:
        raise InputError("least_power chooses the power; to limit it, give power_mw")
    if isinstance(jod, bool) or not (isinstance(jod, numbers.Real) and -math.inf < jod <= 10):
        raise InputError(f"jod must be a number of at most 10, not {jod!r}")
    original = in_memory.to_array(image)
    score = scorer(original, metric_version, options)

    def attempt(power: float) -> tuple[float, float]:
        result = tone_map(original, power, **options)
        return score(result.image), result.power

    return tone_map(original, search(attempt, float(jod))[0], **options)


def scorer(
    original: np.ndarray, version: calibration.Version, options: Mapping[str, Any]
) -> Callable[[np.ndarray], float]:
    """Returns the JOD of a mapped image, in the viewing that `tone_map`'s options describe."""
    constants = calibration.load(version, "metric_version")
    display = displays.resolve(options.get("display", "paper"))
    nits = checks.background_nits(options.get("ratio"), options.get("background_nits"), display)
    importance, ppd = options.get("importance"), display.pixels_per_degree
    if (optics := side_inputs.checked_optics(options.get("optics"))) is not None:
        optics = side_inputs.stretch(visible_optics(optics, display), original.shape)

    def score(mapped: np.ndarray) -> float:
        def light(rows: slice) -> pairs.Pair:
            emitted, reference = pairs.as_seen(mapped[rows], original[rows], 0.0, display)
            passed = emitted if optics is None else optics[rows] * emitted
            return passed + (nits[rows] if nits.ndim == 3 else nits), reference

        if importance is None:  # Strips take no mask, but they bound the memory.
            return cvvdp_strips.score(light, original.shape, ppd, constants)[0]
        return float(cvvdp.jod(*light(slice(None)), ppd, importance=importance, version=version))

    return score


def search(attempt: Callable[[float], tuple[float, float]], target: float) -> tuple[float, float]:
    """Returns the least budget that reaches `target`, and its score.

    `attempt` gives a budget's score, and the share of the power that the result really uses.
    """
    scores: dict[float, float] = {}
    used: dict[float, float] = {}
    while power := _next_power(scores, used, target):
        scores[power], used[power] = attempt(power)
    if not (reaching := [power for power, score in scores.items() if score >= target]):
        best = max(scores, key=scores.__getitem__)
        # Rounded down, so that the figure can be asked for.
        raise InputError(
            f"no power reaches {target:g} JOD; the best is "
            f"{math.floor(100 * scores[best]) / 100:.2f}, at {used[best]:.1%} of the dynamic power"
        )
    if (least := min(reaching)) == _MIN_POWER:
        notes.once(f"even {_MIN_POWER:.1%} of the power reaches {target:g} JOD; less was not tried")
    return least, scores[least]


def _next_power(
    scores: dict[float, float], used: dict[float, float], target: float
) -> float | None:
    """Scans upwards, and looks closer at each peak, where the target may lie between two steps."""
    failing = list(itertools.takewhile(lambda power: scores[power] < target, sorted(scores)))
    # A score that is still rising at either end of the range is a peak too.
    curve = [(_MIN_POWER, -math.inf), *((power, scores[power]) for power in failing)]
    if 1.0 in failing:
        curve.append((1.0, -math.inf))
    gaps = []
    for before, (power, score), after in zip(curve, curve[1:], curve[2:], strict=False):
        if before[1] < score > after[1]:
            gaps += [(before[0], power), (power, after[0])]
    least = min(scores.keys() - failing, default=None)
    if least and failing:
        gaps.append((failing[-1], least))
    for low, high in gaps:
        if high > _RESOLUTION * low:
            return math.sqrt(low * high)
    if least is None:
        return next((power for power in _SCANNED_POWERS if power not in scores), None)
    lower = max(_MUST_FAIL_AT * used[least] if failing else _STEP_BELOW_SCAN * least, _MIN_POWER)
    return None if lower in scores else lower
