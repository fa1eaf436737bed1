"""The flags that define a teacher set, shared by the generator and its cost estimate."""

import dataclasses

from absl import flags

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import displays
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.teacher.solvers import Optimize, Paper
from lowpowar_jax._src.teacher_sets.manifest import Settings

_SOLVERS = {"optimize": Optimize, "paper": Paper}

_RATIOS = flags.DEFINE_list(
    "ratios", "3,10,30", "The display's peak over the background; inf is dark."
)
_POWERS = flags.DEFINE_list("powers", "0.9,0.8,0.7,0.6,0.5,0.4,0.3,0.2", "Targets, as 0.2 or 20%.")
_SIDE = flags.DEFINE_integer(
    "side", 800, "Images are fitted to a black square this wide.", 16, 8192
)
_METHOD = flags.DEFINE_enum("method", "optimize", list(_SOLVERS), "The solver.")
_DISPLAY = flags.DEFINE_string("display", "paper", "A preset or a JSON file.")
_STEPS = flags.DEFINE_integer(
    "steps", None, "Steps a stage. By default, the solver's own.", 1, 10**6
)
_MEASURE = flags.DEFINE_bool(
    "measure", True, "Render every sample, for its true power and its JOD."
)
_LIMIT = flags.DEFINE_integer("limit", None, "Take only the first images, by name.", 1)


def limit() -> int | None:
    return _LIMIT.value


def settings() -> Settings:
    display, solver = displays.load(_DISPLAY.value), _SOLVERS[_METHOD.value]()
    ratios = [_number(text.removesuffix(":1"), "ratios") for text in _RATIOS.value]
    powers = [
        _number(t.removesuffix("%"), "powers") / (100 if "%" in t else 1) for t in _POWERS.value
    ]
    if not (ratios and powers):
        raise InputError("--ratios and --powers cannot be empty")
    if not all(1e-6 <= power <= 1 for power in powers):
        raise InputError(f"--powers must be above 0 and at most 1, not {','.join(_POWERS.value)}")
    if not all(ratio > 0 for ratio in ratios):
        raise InputError(f"--ratios must be above 0, not {','.join(_RATIOS.value)}")
    nits = [float(checks.background_nits(ratio, None, display)) for ratio in ratios]
    return Settings(
        side=_SIDE.value,
        background_nits=tuple(dict.fromkeys(nits)),
        powers=tuple(sorted({round(power, 7) for power in powers}, reverse=True)),
        measure=_MEASURE.value,
        display=display,
        solver=dataclasses.replace(solver, steps=_STEPS.value or solver.steps),
    )


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--{flag} must be numbers separated by commas, not {text!r}") from None
