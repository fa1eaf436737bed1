"""Scores a mapped image over a background against the original in the dark (equation 2)."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import inputs, summary, users_code
from lowpowar_jax._src.formats import milo_weights
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import artefacts, cvvdp, lpips, milo, pairs, perceived_contrast
from lowpowar_jax._src.metrics.pairs import visible_codes, visible_rgb
from lowpowar_jax._src.metrics.vision import calibration
from lowpowar_jax._src.metrics.vision.calibration import Version
from lowpowar_jax._src.render import renderer

DEFAULT_METRICS = ("jod", "contrast_error", "psnr", "artefacts")
STEADINESS = "steadiness"  # It runs the method again, so it is not scored here.
_UNITLESS = ("psnr", "lpips", "pq_lpips", "milo", "pq_milo")
METRICS = (*DEFAULT_METRICS, STEADINESS, *_UNITLESS[1:])
_LEARNT: dict[str, Callable[..., jax.Array]] = {"lpips": lpips.distance, "milo": milo.score}

_TAKEN_NAMES = (*METRICS, *summary.COLUMNS, *summary.LABELS, "contrast", "scenes")
_TAKEN_ENDINGS = ("gain", "baseline_power", "saved", "saved_total", "status")

# A user's metric, of the light seen, the reference's light, and the pixels per degree.
Score = Callable[[np.ndarray, np.ndarray, float], ArrayLike]
Metrics = str | Score | Iterable[str | Score] | Mapping[str, Score]


def read_metrics(given: object) -> tuple[list[str], dict[str, Score]]:
    """Returns the names of all that is to be measured, and the user's functions by name."""
    found = users_code.by_label(given, "metrics", _metric)
    for name, metric in found.items():
        is_taken = name in _TAKEN_NAMES or any(f"_{name}".endswith(f"_{x}") for x in _TAKEN_ENDINGS)
        if isinstance(metric, str) and metric != name:
            raise InputError(f"metrics: {metric} cannot be renamed to {name}")
        if callable(metric) and is_taken:
            raise InputError(f"metrics: {name} would clash with a column of ours; rename it")
    names = [*DEFAULT_METRICS, *found] if isinstance(given, Mapping) else found
    return list(dict.fromkeys(names)), {name: x for name, x in found.items() if callable(x)}


def read_versions(given: object, metrics: Sequence[str]) -> dict[str, Version]:
    """Returns the versions of ColorVideoVDP by column: `jod` for the first, then `jod_NAME`."""
    versions = inputs.as_list(given)
    if not versions or ("jod" not in metrics and versions != [calibration.DEFAULT]):
        raise InputError("metric_version needs at least one version, and jod among the metrics")
    for version in versions:
        calibration.load(version, "metric_version")
    found = {"jod": versions[0]}
    for version in versions[1:]:
        if (column := f"jod_{Path(version).name.removesuffix('.json')}") in [*found, *metrics]:
            raise InputError(f"metric_version: two columns would be called {column}")
        found[column] = version
    return found if "jod" in metrics else {}


def _metric(entry: object) -> str | Score:
    if callable(entry) or (isinstance(entry, str) and entry in METRICS):
        return entry
    return users_code.load(str(entry), f"one of {', '.join(METRICS)}")


def load_networks(
    metrics: Sequence[str], milo_path: str | os.PathLike[str] | None
) -> dict[str, Any]:
    """Returns the weights of the learnt metrics among `metrics`."""
    wanted = {name.removeprefix("pq_") for name in metrics if name in METRICS}
    networks: dict[str, Any] = {}
    if "lpips" in wanted:
        networks["lpips"] = lpips.pretrained_weights()
    if "milo" in wanted:
        if milo_path is None:
            raise InputError("milo_weights must name the authors' MILO.pth, for that metric")
        networks["milo"] = milo_weights.read(milo_path)
    return jax.device_put(networks)


def scorer(
    original: np.ndarray,
    metrics: Sequence[str],
    networks: dict[str, Any],
    display: Display,
    users_metrics: Mapping[str, Score] | None = None,
    versions: Mapping[str, Version] | None = None,
) -> Callable[..., dict[str, float]]:
    """Returns `score(mapped, background_nits)`, with the original's share of the work done once."""
    versions = versions or {"jod": calibration.DEFAULT}
    light, ppd = pairs.as_seen(original, original, 0.0, display)[1], display.pixels_per_degree
    losses = {
        name: cvvdp.weighted_against(light, ppd, 0, None, version=version)
        for name, version in versions.items()
        if name in metrics
    }
    error = _contrast_against(original, display) if "contrast_error" in metrics else None
    full_mw = renderer.dynamic_mw(original, display)
    reference = (
        artefacts.Reference(visible_codes(original, display)) if "artefacts" in metrics else None
    )

    def score(
        mapped: np.ndarray, nits: np.ndarray, only: Sequence[str] = metrics, restored: bool = False
    ) -> dict[str, float]:
        used_mw = renderer.dynamic_mw(mapped, display)
        found = {"power_used": used_mw / (full_mw or 1), "total_mw": used_mw + display.static_mw}
        found |= {x: _jod(loss, mapped, nits, display) for x, loss in losses.items() if x in only}
        if "contrast_error" in only:
            found["contrast_error"] = _contrast_error(error, mapped, nits, display)
        if others := tuple(name for name in only if name in _UNITLESS):
            found |= _unitless(networks, original, mapped, nits, others, display)
        scores = {name: float(value) for name, value in found.items()}
        for name, metric in (users_metrics or {}).items():
            light = map(np.array, pairs.as_seen(mapped, original, nits, display))
            value = users_code.call(f"metrics: {name}", metric, *light, display.pixels_per_degree)
            scores[name] = _finite_number(value, name)
        if reference and "artefacts" in only:
            mean_nits = np.mean(color.weigh(*nits.T) if np.ndim(nits) else nits, dtype=float)
            ratio = display.peak_nits / max(float(mean_nits), 1e-30)
            used = scores["power_used"]
            scores |= reference.measure(
                visible_codes(mapped, display), used, ratio=ratio, restored=restored
            )
        return scores

    return score


def _finite_number(value: Any, metric: str) -> float:
    with contextlib.suppress(TypeError, ValueError):
        if np.ndim(value) == 0 and math.isfinite(value):
            return float(value)
    got = f"an array of shape {value.shape}" if getattr(value, "shape", ()) else repr(value)
    raise InputError(f"metrics: {metric} must return one finite number, not {got}")


@jax.jit
def _contrast_against(original: jax.Array, display: Display) -> Callable[..., jax.Array]:
    nits = display.emitted_nits(color.luminance(visible_rgb(original, display)))
    return perceived_contrast.against(nits, display.pixels_per_degree)


@jax.jit
def _jod(
    loss: Callable[..., jax.Array], mapped: jax.Array, nits: jax.Array, display: Display
) -> jax.Array:
    return 10 - loss(display.perceived_nits(visible_rgb(mapped, display), nits))


@jax.jit
def _contrast_error(
    error: Callable[..., jax.Array], mapped: jax.Array, nits: jax.Array, display: Display
) -> jax.Array:
    background = color.luminance(nits) if nits.ndim else nits
    luminance = color.luminance(visible_rgb(mapped, display))
    return error(display.emitted_nits(luminance), background)


@functools.partial(jax.jit, static_argnames="metrics")
def _unitless(
    networks: dict[str, Any],
    original: jax.Array,
    mapped: jax.Array,
    nits: jax.Array,
    metrics: tuple[str, ...],
    display: Display,
) -> dict[str, jax.Array]:
    pair = pairs.as_seen(mapped, original, nits, display)
    # Metrics that know no physical units get both images on one scale, as in the paper.
    white = jnp.maximum(pair[0].max(), pair[1].max()) + 1e-6
    encoded = [color.linear_to_srgb(light / white) for light in pair]
    scores = {"psnr": psnr(*encoded)} if "psnr" in metrics else {}
    for name, metric in _LEARNT.items():
        if name in metrics:
            scores[name] = metric(networks[name], *encoded)
        if f"pq_{name}" in metrics:
            scores[f"pq_{name}"] = metric(networks[name], *map(pairs.pq_encode, pair))
    return scores


def psnr(test: ArrayLike, reference: ArrayLike, *, peak: float = 1.0) -> jax.Array:
    """Returns decibels for `(..., height, width, 3)` images: infinity where they are equal."""
    # Floats first: unsigned integers would wrap around.
    error = jnp.asarray(test, float) - jnp.asarray(reference, float)
    return -10 * jnp.log10(jnp.square(error / peak).mean((-2, -1)).mean(-1))
