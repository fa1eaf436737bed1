"""A panel that is lit as a whole, such as LCoS. The budget limits its peak; the rest is free."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike

from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.light.gains import Planes
from lowpowar_jax._src.light.panels.emissive import Emissive, Exposure, Statistics
from lowpowar_jax._src.light.power import scale_to_power

# A highlight's distance from the peak stays between these multiples of the original's. The first
# keeps its shading, and the second keeps white at the peak, which sets the power.
LEAST_HIGHLIGHT_SLOPE, MOST_HIGHLIGHT_SLOPE = 0.3, 3.0
# Times the power fraction, in place of the share saved: as free as an emissive panel at 10%.
_FREEDOM = 9.0
_TINY = 1e-9


@dataclasses.dataclass(frozen=True)
class Backlit(Emissive):
    """`Emissive` describes the methods."""

    baselines: ClassVar[tuple[str, ...]] = ("brighten",)
    improves_at_full_power: ClassVar[bool] = True
    # Brightening is free, so only this tells the teacher that thin white text cannot get brighter.
    clipping_cost: ClassVar[float] = 10.0

    def pool(
        self, milliwatts: jax.Array, axis: int | None = None, weights: ArrayLike = 1.0
    ) -> jax.Array:
        return milliwatts.max(axis)

    def accumulate(self, so_far: ArrayLike, milliwatts: jax.Array, pixel_count: Any) -> jax.Array:
        return jnp.maximum(so_far, milliwatts.max())

    def power_shares(self) -> list[ArrayLike]:
        return list(color.REC709)  # No colour costs more than another.

    def priced(self, gain: jax.Array, dimming: ArrayLike) -> jax.Array:
        return jnp.full_like(gain, dimming)

    def saving(self, power: jax.Array) -> jax.Array:
        return _FREEDOM * power

    def ceiling(self, brightest: jax.Array, power: ArrayLike, image_peak: ArrayLike) -> ArrayLike:
        return self._highlight(LEAST_HIGHLIGHT_SLOPE, brightest, power, image_peak)

    def bounded(
        self, gain: jax.Array, brightest: jax.Array, power: ArrayLike, image_peak: ArrayLike
    ) -> jax.Array:
        least, most = (
            self._highlight(slope, brightest, power, image_peak) / (brightest + _TINY)
            for slope in (MOST_HIGHLIGHT_SLOPE, LEAST_HIGHLIGHT_SLOPE)
        )
        return jnp.clip(gain, least, most)

    def exposure(self, statistics: Statistics, power: ArrayLike) -> Exposure:
        white = jnp.minimum(self.drive(power, statistics.original_peak), statistics.mapped_peak)
        return Exposure(jnp.float32(1), jnp.clip(white, _TINY, 1.0))

    def exposed_peak(self, image_peak: jax.Array, robust_peak: jax.Array) -> jax.Array:
        return robust_peak

    def picture(self, linear_rgb: Planes, brightness: jax.Array, dtype: DTypeLike) -> jax.Array:
        # The nearest code may be brighter than the light source.
        top = coding.rounded_down(brightness, dtype)
        return coding.from_planes([jnp.minimum(brightness * x, top) for x in linear_rgb], dtype)

    def drive(self, power: ArrayLike, image_peak: ArrayLike) -> jax.Array:
        """Returns the brightness of the light source that the budget allows."""
        peak = jnp.maximum(image_peak, _TINY)

        def fraction(scale: jax.Array) -> jax.Array:
            return self.milliwatts([scale * peak] * 3) / self.milliwatts([peak] * 3)

        return peak * scale_to_power(fraction, jnp.asarray(power, peak.dtype), self.power_model)

    def _highlight(
        self, slope: float, brightest: jax.Array, power: ArrayLike, image_peak: ArrayLike
    ) -> jax.Array:
        below_peak = jax.nn.relu(1 - brightest / jnp.maximum(image_peak, _TINY))
        return self.drive(power, image_peak) * (1 - slope * below_peak)
