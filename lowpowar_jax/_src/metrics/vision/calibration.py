"""The calibration of a version of ColorVideoVDP, read from its authors' cvvdp_parameters.json."""

import dataclasses
import functools
import json
import os
from pathlib import Path

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError

Version = str | os.PathLike[str]
DEFAULT = "0.5.7"
NAMES = (DEFAULT, "tm", "0.6.0-dev")

_FOLDER = Path(__file__).with_name("versions")
# These say nothing of the score, or the authors' package 0.5.7 ignores them too.
_IGNORED = {"version", "calibration_date", "internal_model_name", "__comment", "spatial_padding"}
_IGNORED |= {"csf_sigma", "Bloch_int", "bfilt_duration", "filter_len"}
_MAY_BE_NEGATIVE = {"sensitivity_correction", "mask_c", "xcm_weights", "d_max"}
_CHOICES = {"lum_adapt_reference": (True, False), "temporal_padding": ("replicate", "symmetric")}


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Calibration:
    """The constants, under the authors' names. A tuple has a value for each channel."""

    sensitivity_correction: float  # In dB.
    mask_p: float  # The exponent of a difference.
    mask_q: tuple[float, ...]  # The exponent of what masks it.
    mask_c: float  # log10 of the gain on what masks it.
    xcm_weights: tuple[float, ...]  # log2 of how much each channel masks each, row by row.
    d_max: float  # log10 of the largest visible difference.
    ch_chrom_w: float  # The weight of the two colour channels.
    ch_trans_w: float  # The weight of the transient channel.
    baseband_weight: tuple[float, ...]
    image_int: float  # The weight of an image, against a clip.
    jod_a: float  # The scale and the exponent that turn distortion into JOD.
    jod_exp: float
    sigma_tf: tuple[float, ...]  # The widths and the exponents of the temporal filters.
    beta_tf: tuple[float, ...]
    lum_adapt_reference: bool = True  # Whether the test too is seen at the reference's luminance.
    temporal_padding: str = "replicate"  # What is taken to come before a clip's first frame.


def load(version: Version, argument: str = "version") -> Calibration:
    """Returns the calibration of one of `NAMES`, or of a file."""
    if version == "tm":
        return dataclasses.replace(load(DEFAULT), lum_adapt_reference=False)
    if not isinstance(version, str | os.PathLike):
        raise InputError(f"{argument} must be a name or a file, not {version!r}")
    path = _FOLDER / f"{version}.json" if version in NAMES else Path(version)
    if not path.is_file():
        raise InputError(f"{argument}: {version} is not {', '.join(NAMES)} or a file")
    try:
        return _parse(path.read_bytes())
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{argument}: {path} is no usable parameter file: {error}") from error


@functools.lru_cache
def _parse(content: bytes) -> Calibration:
    """Refuses a file for a model that differs from 0.5.7 in more than its calibration."""
    given = dict(json.loads(content))
    ported = json.loads((_FOLDER / f"{DEFAULT}.json").read_bytes())
    fields = {name: given[name] for name in _CHOICES if name in given}
    for name in sorted({*ported, *given} - _IGNORED):
        if name not in ported | _CHOICES:
            raise ValueError(f"{name} is not part of the model that is ported")
        value, allowed = given.get(name), _CHOICES.get(name) or [ported[name]]
        if name in Calibration.__annotations__.keys() - _CHOICES:
            fields[name] = _numbers(name, value, np.shape(ported[name]))
        elif value not in allowed:
            raise ValueError(f"{name} must be {' or '.join(map(json.dumps, allowed))}")
    return Calibration(**fields)


def _numbers(name: str, value: object, shape: tuple[int, ...]) -> float | tuple[float, ...]:
    numbers, least = np.array(value), -np.inf if name in _MAY_BE_NEGATIVE else 0
    is_numeric = numbers.shape == shape and numbers.dtype.kind in "if"
    if not (is_numeric and np.all((least < numbers) & (numbers < np.inf))):
        amount = f"{shape[0]} numbers" if shape else "a number"
        raise ValueError(f"{name} must be {amount}{' above 0' if least == 0 else ''}")
    return tuple(map(float, numbers)) if shape else float(numbers)
