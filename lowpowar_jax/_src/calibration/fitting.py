"""Fits emissive and backlit power models to readings, and chooses between them.

Both models are linear in their milliwatts, so each fit is one weighted least-squares problem.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.calibration.readings import Readings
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
# Two standard errors of a fitted weight, as a share of it:
_UNCERTAIN, _UNUSABLE = 0.03, 0.5
_LEVEL_GAMMAS = np.linspace(1, 3, 41).round(2)

_BASICS = "black, white, and full red, green and blue"


class Calibration(NamedTuple):
    """A fitted display, and how well it fits.

    Attributes:
      display: the optics that were given, with the fitted power.
      kind: `emissive`, `backlit` or `monochrome`.
      errors_mw: `(n,)` predictions minus readings, for each kind that was tried.
      notes: what the readings leave in doubt.
    """

    display: Display
    kind: str
    errors_mw: dict[str, np.ndarray]
    notes: list[str]


class _Fit(NamedTuple):
    """`milliwatts` are the static power, and then one weight for each column of `drives`."""

    drives: np.ndarray
    milliwatts: np.ndarray
    standard_errors_mw: np.ndarray
    errors_mw: np.ndarray
    squares: float  # The sum of the squared relative errors.
    noise: float  # The relative error of one reading.
    most_suspect: int  # The reading without which `squares` would be least.
    is_determined: bool

    def beats(self, other: "_Fit") -> bool:
        return other.squares - self.squares > (_SIGNIFICANT * self.noise) ** 2

    @property
    def white_mw(self) -> float:
        return float(self.milliwatts[1:].sum())


def fit(readings: Readings, optics: Display) -> Calibration:
    """Returns `optics` with the power model that explains the readings best."""
    basics = "black, the highest level, and some between" if optics.levels else _BASICS
    if (count := len(readings.lines)) < _FEWEST_READINGS:
        raise InputError(f"has {count} of the {_FEWEST_READINGS} readings needed; measure {basics}")
    if not np.ptp(readings.total_mw):
        raise InputError(f"every reading is the same; {_no_response(basics)}")
    notes: list[str] = []
    if optics.levels:
        gamma, found = _fit_monochrome(readings, optics.levels, optics.level_gamma)
        fits = {"monochrome": found}
    else:
        linear_rgb = _linear_rgb(readings)
        drives = {"emissive": linear_rgb, "backlit": linear_rgb.max(1, keepdims=True)}
        fits = {kind: _least_squares(each, readings.total_mw) for kind, each in drives.items()}
    _refuse_an_outlier(list(fits.values()), readings)
    _refuse_a_misfit(min(fits.values(), key=lambda each: each.squares), readings, basics)
    kind = "monochrome" if optics.levels else _choose_kind(fits["emissive"], fits["backlit"], notes)
    _check_weights(fits[kind], basics, notes)

    static_mw, *weights = (float(f"{each:.6g}") for each in fits[kind].milliwatts)
    display = dataclasses.replace(optics, static_mw=static_mw)
    if optics.levels:
        model = OledPower(green_mw=weights[0])
        display = dataclasses.replace(display, power_model=model, level_gamma=gamma)
        if gamma != optics.level_gamma:
            notes.append(
                f"power follows the level to the power {gamma:g}, not {optics.level_gamma:g}; "
                "the light is assumed to do the same, so level_gamma was changed"
            )
    else:
        kinds = {"emissive": OledPower, "backlit": BacklitPower}
        display = dataclasses.replace(display, power_model=kinds[kind](*weights))
    return Calibration(display, kind, {name: each.errors_mw for name, each in fits.items()}, notes)


def _linear_rgb(readings: Readings) -> np.ndarray:
    if readings.codes is None:
        raise InputError("has levels, so give a monochrome display, such as green_microled")
    return color.exact_linear(readings.codes / 255) * readings.brightness[:, None]


def _fit_monochrome(readings: Readings, levels: int, gamma: float) -> tuple[float, _Fit]:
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

    def with_gamma(gamma: float) -> tuple[float, _Fit]:
        drive = (shown / (levels - 1)) ** gamma * readings.brightness
        return float(gamma), _least_squares(drive[:, None], readings.total_mw)

    given, best = with_gamma(gamma), min(map(with_gamma, _LEVEL_GAMMAS), key=lambda x: x[1].squares)
    return best if best[1].beats(given[1]) else given


def _least_squares(drives: np.ndarray, total_mw: np.ndarray) -> _Fit:
    """Fits `static + drives @ weights` to `(n,)` readings, with a static power of at least 0."""
    terms = np.c_[np.ones(len(drives)), drives]
    scale = total_mw + _RANGE_SHARE * total_mw.max() + 1e-12
    weighted = terms / scale[:, None]
    inverse = np.linalg.pinv(weighted, rcond=1e-9)
    if inverse[0] @ (total_mw / scale) < 0:
        inverse = np.linalg.pinv(weighted * (np.arange(terms.shape[1]) > 0), rcond=1e-9)
        inverse[0] = 0
    milliwatts = inverse @ (total_mw / scale)
    errors_mw = terms @ milliwatts - total_mw
    squared, rank = (errors_mw / scale) ** 2, np.linalg.matrix_rank(terms)
    noise = max(float(np.sqrt(squared.sum() / max(len(terms) - rank, 1))), _LEAST_NOISE)
    leverage = (weighted * inverse.T).sum(1)
    return _Fit(
        drives=drives,
        milliwatts=milliwatts,
        standard_errors_mw=noise * np.linalg.norm(inverse, axis=1),
        errors_mw=errors_mw,
        squares=float(squared.sum()),
        noise=noise,
        most_suspect=int(np.argmax(squared / np.maximum(1 - leverage, 1e-9))),
        is_determined=bool(rank == terms.shape[1]),
    )


def _refuse_an_outlier(fits: list[_Fit], readings: Readings) -> None:
    """Raises if all readings but one agree, as after a slip of the pen."""

    def without_suspect(whole: _Fit) -> _Fit:
        return _least_squares(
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


def _check_weights(found: _Fit, basics: str, notes: list[str]) -> None:
    if not found.is_determined:
        raise InputError(f"every pattern is equally bright; measure {basics}")
    weights, errors = found.milliwatts[1:], 2 * found.standard_errors_mw[1:]
    doubts = np.where(weights > 1e-5, errors / np.maximum(weights, 1e-5), np.inf)
    worst = ("red", "green", "blue")[doubts.argmax()] if len(doubts) > 1 else "white"
    if doubts.max() > _UNUSABLE:
        advice = _no_response(f"black and full {worst}")
        raise InputError(f"power does not clearly rise with {worst}; {advice}")
    if doubts.max() > _UNCERTAIN:
        notes.append(
            f"the power of {worst} is uncertain by {doubts.max():.0%}; measure black and full "
            f"{worst} more often"
        )


def _no_response(patterns: str) -> str:
    return (
        f"measure {patterns} again or, on a backlit panel, white at several settings of its "
        "light source, in a column 'brightness' from 0 to 1"
    )


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
