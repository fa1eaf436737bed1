"""Fits emissive and backlit power models to readings, and chooses between them.

Both models are linear in their milliwatts, so each fit is one weighted least-squares problem.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from lowpowar_jax._src.calibration.readings import CHANNELS, Readings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.power import BacklitPower, OledPower

_FEWEST_READINGS = 5  # One more than an emissive model has numbers, so that it can be checked.
# A meter's error is taken to be proportional to the reading plus this share of the largest one.
_RANGE_SHARE = 0.05
_LEAST_NOISE = 0.002  # Relative. A few readings may agree better than this by chance.
_SIGNIFICANT = 5.0  # Standard deviations, by which one explanation must beat another.
# As shares of the dynamic power of white:
_LARGEST_MISS = 0.1  # Of one reading. The published backlight's own curve misses by 0.04.
_LARGEST_RESIDUAL = 0.05  # Root mean square, beyond the meter's noise.
_WORST_METER = 0.01  # Relative noise that is not held against a model.
CONFIDENCE = 0.95  # Of each interval.
_UNCERTAIN = 0.025  # Half of an interval, as a share of its number, that deserves a note.
_UNUSABLE = 0.25  # A standard error, as a share of its weight, that leaves the weight unknown.
_GAMMA_STEP = 0.05
_LEVEL_GAMMAS = np.arange(1, 3 + _GAMMA_STEP / 2, _GAMMA_STEP).round(2)
_KEYS = {
    "emissive": ("static_mw", "red_mw", "green_mw", "blue_mw"),
    "backlit": ("static_mw", "full_mw"),
    "monochrome": ("static_mw", "green_mw"),
}

_BASICS = "black, white, and full red, green and blue"


class Estimate(NamedTuple):
    """A fitted number, and the interval that holds the true one with `CONFIDENCE`."""

    value: float
    low: float
    high: float


class Calibration(NamedTuple):
    """A fitted display, and how well it fits.

    Attributes:
      display: the one that was given, with the fitted power.
      kind: `emissive`, `backlit` or `monochrome`.
      estimates: the fitted numbers, by their keys in a display file.
      errors_mw: `(n,)` predictions minus readings, for each kind that was tried.
      notes: what the readings leave in doubt.
    """

    display: Display
    kind: str
    estimates: dict[str, Estimate]
    errors_mw: dict[str, np.ndarray]
    notes: list[str]


class _Fit:
    """Fits `static + drives @ weights` to `(n,)` readings, with a static power of at least 0.

    Attributes:
      milliwatts: the static power, and then one weight for each column of `drives`.
      colours: the pattern that shows each of those.
      margins_mw: half of the interval of each.
      squares: the sum of the squared relative errors.
      noise: the relative error of one reading.
      most_suspect: the reading without which `squares` would be least.
    """

    def __init__(self, drives: np.ndarray, total_mw: np.ndarray) -> None:
        terms = np.c_[np.ones(len(drives)), drives]
        scale = total_mw + _RANGE_SHARE * total_mw.max() + 1e-12
        weighted = terms / scale[:, None]
        inverse = free_inverse = np.linalg.pinv(weighted, rcond=1e-9)
        if inverse[0] @ (total_mw / scale) < 0:
            inverse = np.linalg.pinv(weighted * (np.arange(terms.shape[1]) > 0), rcond=1e-9)
            inverse[0] = 0
        self.drives, self.milliwatts = drives, inverse @ (total_mw / scale)
        self.colours = ["black", *(CHANNELS if drives.shape[1] > 1 else ["white"])]
        self.white_mw = float(self.milliwatts[1:].sum())
        self.errors_mw = terms @ self.milliwatts - total_mw

        squared, rank = (self.errors_mw / scale) ** 2, np.linalg.matrix_rank(terms)
        self.squares, self.is_determined = float(squared.sum()), bool(rank == terms.shape[1])
        freedom = max(len(terms) - rank, 1)
        self.noise = max(float(np.sqrt(self.squares / freedom)), _LEAST_NOISE)
        self.standard_errors_mw = self.noise * np.linalg.norm(inverse, axis=1)
        # A reading pulls the fit to itself by its leverage, which hides that share of its error.
        variances = squared / np.maximum(1 - (weighted * inverse.T).sum(1), 1e-9)
        self.margins_mw = _margins(free_inverse, variances, self.squares / freedom, freedom)
        self.most_suspect = int(np.argmax(variances))

    def beats(self, other: "_Fit") -> bool:
        return other.squares - self.squares > (_SIGNIFICANT * self.noise) ** 2


def fit(readings: Readings, given: Display) -> Calibration:
    """Returns the `given` display with the power model that explains the readings best."""
    basics = "black, the highest level, and some between" if given.levels else _BASICS
    if (count := len(readings.lines)) < _FEWEST_READINGS:
        raise InputError(f"has {count} of the {_FEWEST_READINGS} readings needed; measure {basics}")
    if not np.ptp(readings.total_mw):
        raise InputError(f"every reading is the same; {_no_response(basics)}")
    notes: list[str] = []
    if given.levels:
        gamma, found = _fit_monochrome(readings, given.levels, given.level_gamma)
        fits = {"monochrome": found}
    else:
        linear_rgb = _linear_rgb(readings)
        drives = {"emissive": linear_rgb, "backlit": linear_rgb.max(1, keepdims=True)}
        fits = {kind: _Fit(each, readings.total_mw) for kind, each in drives.items()}
    _refuse_an_outlier(list(fits.values()), readings)
    _refuse_a_misfit(min(fits.values(), key=lambda each: each.squares), readings, basics)
    kind = "monochrome" if given.levels else _choose_kind(fits["emissive"], fits["backlit"], notes)
    _require_known_weights(fits[kind], basics)
    notes += _doubts(fits[kind])

    milliwatts = [float(f"{each:.6g}") for each in fits[kind].milliwatts]
    estimates = {
        key: Estimate(mw, max(mw - margin, 0.0), mw + margin)
        for key, mw, margin in zip(_KEYS[kind], milliwatts, fits[kind].margins_mw, strict=True)
    }
    static_mw, *weights = milliwatts
    display = dataclasses.replace(given, static_mw=static_mw)
    if given.levels:
        model = OledPower(green_mw=weights[0])
        display = dataclasses.replace(display, power_model=model, level_gamma=gamma.value)
        if gamma.value != given.level_gamma:
            estimates["level_gamma"] = gamma
            notes.append(
                f"power follows the level to the power {gamma.value:g}, not "
                f"{given.level_gamma:g}; the light is assumed to do the same, so level_gamma was "
                "changed"
            )
    else:
        kinds = {"emissive": OledPower, "backlit": BacklitPower}
        display = dataclasses.replace(display, power_model=kinds[kind](*weights))
    errors_mw = {name: each.errors_mw for name, each in fits.items()}
    return Calibration(display, kind, estimates, errors_mw, notes)


def _linear_rgb(readings: Readings) -> np.ndarray:
    if readings.codes is None:
        raise InputError("has levels, so give a monochrome display, such as green_microled")
    return color.exact_linear(readings.codes / 255) * readings.brightness[:, None]


def _fit_monochrome(readings: Readings, levels: int, gamma: float) -> tuple[Estimate, _Fit]:
    """Keeps the display's `gamma` unless the readings clearly follow another."""
    if readings.codes is None:
        assert readings.levels is not None
        shown = readings.levels
        wrong = (shown > levels - 1) | (shown % 1 > 0)
    else:
        red, green, blue = readings.codes.T
        shown = np.rint(green / 255 * (levels - 1))
        wrong = (red != blue) | ((red != green) & (red > 0))
    if wrong.any():
        raise InputError(
            f"line {readings.lines[wrong][0]}: a monochrome panel cannot show this; measure "
            f"greys, or levels from 0 to {levels - 1}"
        )

    def with_gamma(gamma: float) -> _Fit:
        drive = (shown / (levels - 1)) ** gamma * readings.brightness
        return _Fit(drive[:, None], readings.total_mw)

    given, fits = with_gamma(gamma), [with_gamma(each) for each in _LEVEL_GAMMAS]
    squares = np.array([each.squares for each in fits])
    best = fits[squares.argmin()]
    if not best.beats(given):
        return Estimate(gamma, gamma, gamma), given
    # The interval ends at the first step, on either side, that fits clearly worse than the best.
    clearly_worse = special.chdtri(1, 1 - CONFIDENCE) * best.noise**2
    likely = _LEVEL_GAMMAS[squares - best.squares < clearly_worse]
    value = float(_LEVEL_GAMMAS[squares.argmin()])
    return Estimate(value, likely[0] - _GAMMA_STEP, likely[-1] + _GAMMA_STEP), best


def _margins(inverse: np.ndarray, variances: np.ndarray, pooled: float, freedom: int) -> np.ndarray:
    """Returns half of each number's interval, given the matrix that takes readings to numbers.

    The pooled variance serves if the meter's noise is as assumed, and each reading's own (the
    estimator HC2) if it is not. The wider counts, but no less than `_LEAST_NOISE` gives.
    """
    quantile, gains = (1 + CONFIDENCE) / 2, np.linalg.norm(inverse, axis=1)
    errors = np.maximum(np.sqrt(pooled) * gains, np.sqrt(inverse**2 @ variances))
    least = special.ndtri(quantile) * _LEAST_NOISE * gains
    return np.maximum(special.stdtrit(freedom, quantile) * errors, least)


def _refuse_an_outlier(fits: list[_Fit], readings: Readings) -> None:
    """Raises if all readings but one agree, as after a slip of the pen."""

    def without_suspect(whole: _Fit) -> _Fit:
        return _Fit(
            *(np.delete(x, whole.most_suspect, 0) for x in (whole.drives, readings.total_mw))
        )

    # With too few readings left to check a model, any one of them could be blamed.
    pairs = [(x, without_suspect(x)) for x in fits if len(x.drives) > len(x.milliwatts) + 2]
    if not pairs:
        return
    whole, rest = min(pairs, key=lambda pair: pair[1].noise)
    suspect = whole.most_suspect
    expected_mw = rest.milliwatts[0] + whole.drives[suspect] @ rest.milliwatts[1:]
    read_mw = readings.total_mw[suspect]
    is_far = abs(read_mw - expected_mw) > _LARGEST_MISS * rest.white_mw > 0
    if is_far and all(rest.beats(each) for each in fits):
        raise InputError(
            f"line {readings.lines[suspect]}: {read_mw:.4g} mW contradicts the other readings, "
            f"which predict {expected_mw:.4g}; measure that pattern again"
        )


def _refuse_a_misfit(best: _Fit, readings: Readings, basics: str) -> None:
    residual_mw = rms(best.errors_mw)
    noise_mw = _WORST_METER * rms(readings.total_mw)
    if residual_mw > _LARGEST_RESIDUAL * abs(best.white_mw) + noise_mw:
        raise InputError(
            f"no model fits: the best misses by {residual_mw:.3g} mW RMS, most of all on line "
            f"{readings.lines[best.most_suspect]}; measure {basics} again, with automatic "
            "brightness off"
        )


def _choose_kind(emissive: _Fit, backlit: _Fit, notes: list[str]) -> str:
    if backlit.beats(emissive):
        return "backlit"
    if emissive.is_determined and emissive.beats(backlit):
        return "emissive"
    if not np.ptp(emissive.drives, axis=1).any():
        notes.append(
            "greys cannot tell a backlit panel from an emissive one; backlit is assumed, as it is "
            "the only model that they determine. For an OLED or micro-LED panel that is wrong: "
            "also measure full red, green and blue"
        )
        return "backlit"
    if backlit.white_mw < _SIGNIFICANT * backlit.standard_errors_mw[1] and emissive.is_determined:
        raise InputError(f"power does not rise with the picture; {_no_response(_BASICS)}")
    raise InputError(
        f"these readings do not settle a model, emissive or backlit; measure {_BASICS}, twice each"
    )


def _require_known_weights(found: _Fit, basics: str) -> None:
    if not found.is_determined:
        raise InputError(f"every pattern is equally bright; measure {basics}")
    weights, errors = found.milliwatts[1:], found.standard_errors_mw[1:]
    doubts = np.where(weights > 1e-5, errors / np.maximum(weights, 1e-5), np.inf)
    if doubts.max() > _UNUSABLE:
        worst = found.colours[1 + doubts.argmax()]
        advice = _no_response(f"black and full {worst}")
        raise InputError(f"power does not clearly rise with {worst}; {advice}")


def _doubts(found: _Fit) -> list[str]:
    """Returns a note on the least certain number, if the readings do not pin it down."""
    static_mw, white_mw = found.milliwatts[0], found.white_mw
    # The static power may be 0, and then what counts is its error beside the power of white.
    doubts = found.margins_mw / [max(static_mw, white_mw), *found.milliwatts[1:]]
    if doubts.max() <= _UNCERTAIN:
        return []
    worst = found.colours[doubts.argmax()]
    return [
        f"the power of {worst} is uncertain by {doubts.max():.1%}: these readings cannot separate "
        f"it well from the rest, with a static power of {static_mw / white_mw:.1f} times the "
        f"dynamic; measure black and full {worst.replace('black', 'white')} more often"
    ]


def _no_response(patterns: str) -> str:
    return (
        f"measure {patterns} again or, on a backlit panel, white at several settings of its "
        "light source, in a column 'brightness' from 0 to 1"
    )


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
