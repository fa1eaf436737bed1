"""The physics of an additive display: the light that it emits and the power that it draws.

Luminance is in cd/m² (nits) and power in milliwatts. Displays are hashable pytrees, so pass
them to `jax.jit` as they are, or as static arguments.
"""

from lowpowar_jax._src.calibration.calibrate import calibrate
from lowpowar_jax._src.displays import load, provenance
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.panels.monochrome import Monochrome
from lowpowar_jax._src.light.panels.panel import Backlit, Emissive, Panel
from lowpowar_jax._src.light.power import BacklitPower, OledPower
from lowpowar_jax._src.light.presets import PRESETS
from lowpowar_jax._src.metrics.auto_power import auto_power

__all__ = [
    "PRESETS",
    "Backlit",
    "BacklitPower",
    "Display",
    "Emissive",
    "Monochrome",
    "OledPower",
    "Panel",
    "auto_power",
    "calibrate",
    "load",
    "provenance",
]
