"""The flags that define a teacher set, shared by the generator and its cost estimate."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import solver_flags
from absl import flags

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher_sets import choosing

FLAGS = flags.FLAGS
flags.disclaim_key_flags()  # They belong to the script that calls `define`, so its --help has them.

_NAMES = ("ratios", "powers", "side", "method", "solver", "display", "steps", "measure", "limit")


def define() -> None:
    ratios, powers = (",".join(map(str, each)) for each in (choosing.RATIOS, choosing.POWERS))
    flags.DEFINE_list("ratios", ratios, "The display's peak over the background; inf is dark.")
    flags.DEFINE_list("powers", powers, "Targets, as 0.2 or 20%.")
    flags.DEFINE_integer(
        "side", choosing.SIDE, "Images are fitted to a black square this wide.", 16, 8192
    )
    flags.DEFINE_enum("method", "optimize", list(choosing.SOLVERS), "The solver.")
    solver_flags.define()
    flags.DEFINE_string("display", "paper", "A preset or a JSON file.")
    flags.DEFINE_integer("steps", None, "Steps a stage. By default, the solver's own.", 1, 10**6)
    flags.DEFINE_bool("measure", True, "Render every sample, for its true power and its JOD.")
    flags.DEFINE_integer("limit", None, "Take only the first images, by name.", 1)


def arguments() -> dict[str, Any]:
    """Returns the keywords of `choosing.settings`."""
    return {
        "ratios": [_number(text.removesuffix(":1"), "ratios") for text in FLAGS.ratios],
        "powers": [
            _number(t.removesuffix("%"), "powers") / (100 if "%" in t else 1) for t in FLAGS.powers
        ],
        "method": _method(),
        **{name: FLAGS[name].value for name in ("side", "steps", "display", "measure")},
    }


def given() -> list[str]:
    """Returns those that were set, as arguments for another script."""
    # A repeated flag is serialised as one line for each value.
    return [
        line
        for name in _NAMES
        if FLAGS[name].present
        for line in FLAGS[name].serialize().splitlines()
    ]


@contextlib.contextmanager
def naming_flags() -> Iterator[None]:
    """Spells an argument as its flag, where a refusal starts with one."""
    try:
        yield
    except InputError as error:
        if re.split("[ =,]", str(error))[0] not in FLAGS:
            raise
        raise InputError(f"--{error}") from error


def _method() -> str | Solver:
    """Returns the name if no field is set, so that a set can resume on its stored solver."""
    if not FLAGS.solver:
        return FLAGS.method
    if FLAGS.steps and any(each.partition("=")[0].strip() == "steps" for each in FLAGS.solver):
        raise InputError("--steps and --solver=steps set the same field; give one")
    return solver_flags.with_fields(choosing.SOLVERS[FLAGS.method](), FLAGS.solver)


def _number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--{flag} must be numbers separated by commas, not {text!r}") from None
