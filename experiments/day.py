"""The energy that a display uses over a light log, under each way of choosing its power."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from lowpowar_jax._src.evaluation import scores
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping.tone_map import tone_map
from lowpowar_jax._src.metrics.auto_power import auto_power
from lowpowar_jax._src.render import renderer
from lowpowar_jax._src.video import light_follower

FIXED, PROPORTIONAL, DIMMING = "fixed", "proportional to the light", "auto, dimming"
BY_JOD, BY_CONTRAST = "auto, mapping, same JOD", "auto, mapping, same contrast"

# The mapping is scored over these shares of the reference background, at these multiples of the
# power that dimming gets. Between them its saving is interpolated, and beyond them it is held.
_BACKGROUND_SHARES = np.array([1e-3, 0.02, 0.1, 0.3, 0.7])
_POWER_MULTIPLES = 2 ** np.arange(-2, 0.6, 0.5)
_SIGNS = {"jod": 1, "contrast_error": -1}  # These make higher better.
_LONGEST_READING_SECONDS = 1800.0  # In a longer gap, the glasses are taken to be off.
_STEP_SECONDS = 1.0  # A reading that holds for longer is followed in steps of at most this.
_TOLERANCE = 0.02  # Power this far under what is needed still counts as enough.


class Costs(NamedTuple):
    """What some frames cost, as means over them.

    Attributes:
      full_mw: their dynamic power, unmodified.
      background_nits: `(n,)` rising backgrounds.
      mapping_shares: for each measure, `(n,)` shares of automatic dimming's power at which the
        mapping scores the same.
    """

    full_mw: float
    background_nits: np.ndarray
    mapping_shares: dict[str, np.ndarray]


class Policy(NamedTuple):
    """One way of choosing the power, over a log.

    Attributes:
      dynamic_mw: `(readings,)`, the mean while each holds.
      dynamic_mwh: the energy of the pixels.
      total_mwh: that and the static energy.
      time_under: the share of the time with less than the wanted contrast.
      time_under_half: the share with less than half the power that the wanted contrast needs.
    """

    dynamic_mw: np.ndarray
    dynamic_mwh: float
    total_mwh: float
    time_under: float
    time_under_half: float


def measure(
    frames: Iterable[np.ndarray], display: Display, reference_ratio: float, **mapping: Any
) -> Costs:
    """Scores uint8 frames under dimming and under `tone_map(..., **mapping)`."""
    # With a brightness control and float pixels, no codes are lost at night.
    display = dataclasses.replace(display, brightness_control=True)
    backgrounds = _BACKGROUND_SHARES * display.peak_nits / reference_ratio
    powers = np.asarray(auto_power(backgrounds, display, reference_ratio)).tolist()
    full_mw, tried = [], []
    for frame in frames:
        image = frame.astype(np.float32) / 255
        full_mw.append(renderer.dynamic_mw(image, display))
        score = scores.scorer(image, list(_SIGNS), {}, display)
        for nits, power in zip(backgrounds, powers, strict=True):
            where = {"background_nits": nits, "display": display}
            ladder = np.minimum(power * _POWER_MULTIPLES, 1).tolist()
            dimmed = tone_map(image, power, method="uniform", **where)
            for result in [dimmed, *tone_map(image, ladder, **where, **mapping)]:
                found = score(result.image, np.float32(nits))
                tried.append([result.dynamic_mw, *(found[x] * sign for x, sign in _SIGNS.items())])
    # Each is (backgrounds, dimming and then the ladder).
    milliwatts, *qualities = (
        np.reshape(tried, (len(full_mw), len(backgrounds), -1, 3)).mean(0).transpose(2, 0, 1)
    )
    shares = {
        name: np.array(list(map(_share_at_equal_quality, milliwatts, quality)))
        for name, quality in zip(_SIGNS, qualities, strict=True)
    }
    return Costs(float(np.mean(full_mw)), backgrounds, shares)


def _share_at_equal_quality(milliwatts: np.ndarray, quality: np.ndarray) -> float:
    """Takes dimming's figures first, and then the mapping's at rising powers."""
    if not milliwatts.all():
        return 1.0
    log_shares = np.log(milliwatts[1:] / milliwatts[0])
    return float(np.exp(np.interp(quality[0], np.maximum.accumulate(quality[1:]), log_shares)))


def hours_of(seconds: np.ndarray) -> np.ndarray:
    """Returns how long each reading holds: until the next, or for the usual time before a gap."""
    steps = np.diff(seconds)
    usual = np.median(steps)
    is_gap = steps > max(_LONGEST_READING_SECONDS, 3 * usual)
    return np.append(np.where(is_gap, usual, steps), usual) / 3600


def simulate(
    seconds: np.ndarray,
    background_nits: np.ndarray,
    costs: Costs,
    display: Display,
    reference_ratio: float,
    fixed_power: float = 1.0,
) -> dict[str, Policy]:
    """Returns each policy's figures, for a log of at least two readings."""
    readings = hours_of(seconds)
    counts = np.ceil(3600 * readings / _STEP_SECONDS).astype(int)
    firsts = np.cumsum(counts) - counts
    hours, background_nits = (np.repeat(x, counts) for x in (readings / counts, background_nits))
    elapsed = 3600 * hours
    elapsed[firsts[1:]] += np.diff(seconds) - 3600 * readings[:-1]  # Gaps.
    followed = np.asarray(_followed(background_nits, elapsed, display, reference_ratio), float)
    auto = np.asarray(auto_power(background_nits, display, reference_ratio), float)
    is_short = falls_short(background_nits, display, reference_ratio)
    proportional = background_nits * reference_ratio / display.peak_nits
    # Past the reference background the need, over the peak, is about proportional to the light.
    needed = np.where(is_short, proportional, auto)

    def with_mapping(measure: str) -> np.ndarray:
        places = np.log(background_nits + 1e-9), np.log(costs.background_nits)
        # Where even full power falls short, none of it is given up.
        return np.where(is_short, 1, np.interp(*places, costs.mapping_shares[measure]))

    def policy(power: np.ndarray, needed: np.ndarray) -> Policy:
        power = np.minimum(power, 1)
        dynamic_mwh = float(hours @ power) * costs.full_mw
        return Policy(
            dynamic_mw=np.add.reduceat(power, firsts) / counts * costs.full_mw,
            dynamic_mwh=dynamic_mwh,
            total_mwh=dynamic_mwh + float(hours.sum()) * display.static_mw,
            time_under=float(np.average(power < (1 - _TOLERANCE) * needed, weights=hours)),
            time_under_half=float(np.average(power < needed / 2, weights=hours)),
        )

    by_contrast, by_jod = with_mapping("contrast_error"), with_mapping("jod")
    return {
        FIXED: policy(np.full_like(auto, fixed_power), needed),
        PROPORTIONAL: policy(proportional, needed),
        DIMMING: policy(followed, needed),
        BY_CONTRAST: policy(by_contrast * followed, by_contrast * needed),
        BY_JOD: policy(by_jod * followed, by_contrast * needed),
    }


@jax.jit
def _followed(nits: np.ndarray, elapsed: np.ndarray, display: Display, ratio: float) -> jax.Array:
    """Returns the power that video's `"auto"` has after each step."""

    def step(last: light_follower.Follower, reading: tuple[Any, Any]) -> tuple[Any, jax.Array]:
        follower = light_follower.update(last, *reading, display, ratio)
        return follower, follower.power

    return jax.lax.scan(step, light_follower.init(), (nits, elapsed))[1]


def savings(policies: Mapping[str, Policy]) -> str:
    """Says how much of the saving is the choice of brightness, and how much the mapping."""
    fixed, dimming = (policies[name].dynamic_mwh for name in (FIXED, DIMMING))
    contrast, jod = (dimming - policies[name].dynamic_mwh for name in (BY_CONTRAST, BY_JOD))
    return (
        f"Choosing the brightness saves {fixed - dimming:z.1f} mWh, "
        f"{(fixed - dimming) / (fixed or 1):z.0%} of the fixed brightness's dynamic energy. "
        f"The mapping saves a further {contrast:z.1f} mWh ({contrast / (dimming or 1):z.0%} of "
        f"what is left) by perceived contrast, or {jod:z.1f} mWh ({jod / (dimming or 1):z.0%}) "
        "by ColorVideoVDP, which is the measure that it was optimised for."
    )


def falls_short(
    background_nits: np.ndarray, display: Display, reference_ratio: float
) -> np.ndarray:
    """Returns where even full power gives less than the wanted contrast."""
    # In float32, as `auto_power` compares them.
    limit = np.float32(display.peak_nits) / np.float32(reference_ratio)
    return background_nits.astype(np.float32) > limit
