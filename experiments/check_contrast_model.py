"""Checks the model behind `contrast_error` and `auto_power` against people, with nothing fitted.

    python experiments/check_contrast_model.py

In the experiment of Kim et al. (2025), people set a display's peak, over a dim background, until
its contrast matched that of a reference over 100 cd/m². Prints their settings, the model's by the
authors' own procedure, and the peaks that `display.auto_power` chooses.
"""

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.metrics import perceived_contrast
from lowpowar_jax.display import Display, auto_power

_REFERENCE_BACKGROUND_NITS = 100.0
# The reference's peak, the background, and the peak that people chose, in cd/m².
_MATCHES = np.array(
    [
        *[(200, 0.1, 3.6), (200, 1, 6.6), (200, 10, 28.1)],
        *[(800, 0.1, 12.8), (800, 1, 20.3), (800, 10, 69.9)],
    ]
)
# The authors' stand-in for an image: log-uniform contrasts, at the peak and its ten halvings.
_CONTRASTS = 0.01 * 90 ** ((np.arange(200) + 0.5) / 200)
_SHARES_OF_PEAK = 0.5 ** np.arange(11)[:, None]
_FREQUENCIES = np.geomspace(30, 1, 16)
_CANDIDATE_PEAKS = np.geomspace(1, 1000, 301)


@jax.jit
def _matching_peak(reference_peak: float, background_nits: float) -> jax.Array:
    def look(peak: float, nits: float) -> jax.Array:
        # Each eye saw one of the two images.
        at = _CONTRASTS, peak * _SHARES_OF_PEAK, nits
        return jnp.stack([perceived_contrast.log_perceived(*at, f, eyes=1) for f in _FREQUENCIES])

    wanted = look(reference_peak, _REFERENCE_BACKGROUND_NITS)
    errors = jax.lax.map(
        lambda peak: abs(look(peak, background_nits) - wanted).mean((1, 2)), _CANDIDATE_PEAKS
    )
    weights = perceived_contrast.frequency_weights(_FREQUENCIES)
    return jnp.asarray(_CANDIDATE_PEAKS)[(errors * weights).sum(1).argmin()]


def _chosen_peak(reference_peak: float, background_nits: float) -> jax.Array:
    ratio = reference_peak / _REFERENCE_BACKGROUND_NITS
    return reference_peak * auto_power(background_nits, Display(peak_nits=reference_peak), ratio)


def main(_: list[str]) -> None:
    predicted, chosen = (
        np.array([match(peak, nits) for peak, nits, _ in _MATCHES])
        for match in (_matching_peak, _chosen_peak)
    )
    header = ["Reference's peak (cd/m²)", "Background", "People's match", "The model's", "Chosen"]
    print(summary.table(header, np.c_[_MATCHES, predicted, chosen].round(1).tolist()), end="\n\n")
    for name, peaks in ("auto_power's", chosen), ("The model's", predicted):
        error = np.mean(np.log10(peaks / _MATCHES[:, 2]) ** 2) ** 0.5
        print(f"{name} RMS error in log10: {error:.3f}")


if __name__ == "__main__":
    launch(main)
