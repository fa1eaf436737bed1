"""MILO in the place of ColorVideoVDP, as the `loss` of a solver."""

import dataclasses
from collections.abc import Callable

import jax

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import milo


# Solvers are static under `jax.jit`, and arrays have no hash: reuse one object to compile once.
@dataclasses.dataclass(frozen=True, eq=False)
class MiloLoss:
    """MILO's score of light in cd/m², encoded as sRGB with white at `white_nits`.

    Light above white is not clipped, so that it keeps its gradient. MILO knows pixels and not
    degrees, so give the solver `halvings=0`.
    """

    weights: milo.Weights = dataclasses.field(repr=False)
    white_nits: float = Display.peak_nits

    def __call__(
        self, reference_nits: jax.Array, pixels_per_degree: float, halvings: int
    ) -> Callable[[jax.Array], jax.Array]:
        reference = self._encode(reference_nits)
        return lambda test_nits: milo.score(self.weights, self._encode(test_nits), reference)

    def _encode(self, nits: jax.Array) -> jax.Array:
        return color.linear_to_srgb(nits / self.white_nits)
