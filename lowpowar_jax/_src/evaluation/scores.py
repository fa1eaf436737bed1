"""Scores a mapped image over a background against the original in the dark (equation 2)."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import milo_weights
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import artefacts, cvvdp, lpips, milo, signal

METRICS = ("jod", "psnr", "artefacts", "lpips", "pq_lpips", "milo", "pq_milo")
_LEARNT: dict[str, Callable[..., jax.Array]] = {"lpips": lpips.distance, "milo": milo.score}

Scorer = Callable[[np.ndarray, np.ndarray], dict[str, float]]


def load_networks(metrics: Sequence[str], milo_path: str | None) -> dict[str, Any]:
    """Returns the weights of the learnt metrics among `metrics`."""
    if unknown := sorted(set(metrics) - set(METRICS)):
        raise InputError(f"--metrics: {unknown[0]} is not one of {', '.join(METRICS)}")
    wanted = {name.removeprefix("pq_") for name in metrics}
    networks: dict[str, Any] = {}
    if "lpips" in wanted:
        networks["lpips"] = lpips.pretrained_weights()
    if "milo" in wanted:
        if milo_path is None:
            raise InputError("--metrics: MILO needs --milo_weights, the authors' MILO.pth")
        networks["milo"] = milo_weights.read(milo_path)
    return jax.device_put(networks)


def scorer(
    original: np.ndarray, metrics: Sequence[str], networks: dict[str, Any], display: Display
) -> Scorer:
    """Returns (mapped image, background in cd/m²) -> scores."""
    loss = _against(original, display)

    def score(mapped: np.ndarray, background_nits: np.ndarray) -> dict[str, float]:
        found = _score(loss, networks, original, mapped, background_nits, tuple(metrics), display)
        scores = {name: float(value) for name, value in found.items()}
        if "artefacts" in metrics:
            scores |= artefacts.measure(original, mapped, scores["power_used"])
        return scores

    return score


@functools.partial(jax.jit, static_argnames="display")
def _against(original: jax.Array, display: Display) -> Callable[[jax.Array], jax.Array]:
    return cvvdp.against(display.emitted_nits(coding.decode(original)), display.pixels_per_degree)


@functools.partial(jax.jit, static_argnames=("metrics", "display"))
def _score(
    loss: Callable[[jax.Array], jax.Array],
    networks: dict[str, Any],
    original: jax.Array,
    mapped: jax.Array,
    background_nits: jax.Array,
    metrics: tuple[str, ...],
    display: Display,
) -> dict[str, jax.Array]:
    before, after = coding.decode(original), coding.decode(mapped)
    pair = display.perceived_nits(after, background_nits), display.emitted_nits(before)
    # Metrics that know no physical units get both images on one scale, as in the paper.
    white = jnp.maximum(pair[0].max(), pair[1].max()) + 1e-6
    encoded = [color.linear_to_srgb(nits / white) for nits in pair]
    scores = {"power_used": display.dynamic_mw(after) / (display.dynamic_mw(before) + 1e-12)}
    if "jod" in metrics:
        scores["jod"] = 10 - loss(pair[0])
    if "psnr" in metrics:
        scores["psnr"] = signal.psnr(*encoded)
    for name, metric in _LEARNT.items():
        if name in metrics:
            scores[name] = metric(networks[name], *encoded)
        if f"pq_{name}" in metrics:
            scores[f"pq_{name}"] = metric(networks[name], *map(signal.pq_encode, pair))
    return scores
