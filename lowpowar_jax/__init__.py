"""Power-constrained tone mapping for AR displays.

`tone_map` does the whole job. The modules beside it are the pure functions that it is built from.
"""

import pkgutil
from typing import TYPE_CHECKING, Any

from lowpowar_jax._src.errors import InputError

if TYPE_CHECKING:
    from lowpowar_jax import (
        bilateral,
        color,
        cvvdp,
        display,
        evaluation,
        operators,
        student,
        teacher,
        teacher_set,
        video,
    )
    from lowpowar_jax._src.dark_mode.recolor import to_dark_mode
    from lowpowar_jax._src.formats.images import read as read_image
    from lowpowar_jax._src.formats.images import write as write_image
    from lowpowar_jax._src.formats.samples import sample_image
    from lowpowar_jax._src.formats.student_weights import load_weights, save_weights
    from lowpowar_jax._src.mapping.least_power import least_power
    from lowpowar_jax._src.mapping.previews import as_seen
    from lowpowar_jax._src.mapping.tone_map import Result, tone_map
    from lowpowar_jax.display import Display, Panel

__version__ = "0.3.0"
__all__ = [
    "Display",
    "InputError",
    "Panel",
    "Result",
    "as_seen",
    "bilateral",
    "color",
    "cvvdp",
    "display",
    "evaluation",
    "least_power",
    "load_weights",
    "operators",
    "read_image",
    "sample_image",
    "save_weights",
    "student",
    "teacher",
    "teacher_set",
    "to_dark_mode",
    "tone_map",
    "video",
    "write_image",
]

_HOMES = {
    "Display": "display:Display",
    "Panel": "display:Panel",
    "Result": "_src.mapping.tone_map:Result",
    "as_seen": "_src.mapping.previews:as_seen",
    "least_power": "_src.mapping.least_power:least_power",
    "load_weights": "_src.formats.student_weights:load_weights",
    "read_image": "_src.formats.images:read",
    "sample_image": "_src.formats.samples:sample_image",
    "save_weights": "_src.formats.student_weights:save_weights",
    "write_image": "_src.formats.images:write",
    "to_dark_mode": "_src.dark_mode.recolor:to_dark_mode",
    "tone_map": "_src.mapping.tone_map:tone_map",
}


def __getattr__(name: str) -> Any:
    # Names load on first use, so that `lowpowar --help` does not wait for JAX.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(f"{__name__}.{_HOMES.get(name, name + ':')}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
