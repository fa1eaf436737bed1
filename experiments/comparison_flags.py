"""The flags that the comparing experiments share."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from absl import flags

from lowpowar_jax._src.cli import options
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import scores
from lowpowar_jax._src.evaluation.results import Measure

FLAGS = flags.FLAGS
flags.disclaim_key_flags()  # They belong to the script that calls `define`, so its --help has them.

_AS_GIVEN = "output side fill backgrounds backgrounds_per_image display metrics milo_weights "
_AS_GIVEN += "pictures originals baseline metric_version"


def define(*, ratios: str, powers: str, backgrounds: str) -> None:
    """Defines them, with an experiment's own defaults."""
    flags.DEFINE_string("foregrounds", None, "A folder of images. By default, the bundled samples.")
    flags.DEFINE_list("backgrounds", backgrounds, "Folders, and flat, dead_leaves or pink_noise.")
    flags.DEFINE_integer("backgrounds_per_image", None, "Taken in turn; by default all.", 1)
    flags.DEFINE_string("output", None, "The folder for the results.", required=True)
    flags.DEFINE_list("ratios", ratios, "The display's peak over the background's mean.")
    flags.DEFINE_string("powers", powers, "Targets, as 0.2 or 20%.")
    flags.DEFINE_list("restore_color", "0", "From 0 to 1. Every method runs at each, as in 0,1.")
    flags.DEFINE_integer(
        "side", 800, "Foregrounds are fitted to a black square this wide.", 32, 8192
    )
    flags.DEFINE_bool("fill", False, "Crop the foregrounds to fill the square.")
    flags.DEFINE_string("display", "paper", "A preset or a JSON file.")
    flags.DEFINE_string("baseline", "uniform", "The method that gains and savings are against.")
    flags.DEFINE_list(
        "metrics",
        [*scores.DEFAULT_METRICS],
        f"Any of {', '.join(scores.METRICS)} and NAME=FILE.py:FUNCTION.",
    )
    flags.DEFINE_list(
        "metric_version",
        "0.5.7",
        "ColorVideoVDP's 0.5.7, tm, 0.6.0-dev or a cvvdp_parameters.json. The first gives jod, and "
        "each further one a column such as jod_tm.",
    )
    flags.DEFINE_string("milo_weights", None, "The authors' MILO.pth, for the metric.")
    flags.DEFINE_integer("pictures", 3, "Foregrounds shown in the report.", 0)
    flags.DEFINE_bool("originals", False, "Also write the fitted foregrounds, to map elsewhere.")


def arguments() -> dict[str, Any]:
    """Returns the parsed flags as the arguments of `compare`."""
    try:
        powers, ratios = options.powers(FLAGS.powers), [options.ratio(r) for r in FLAGS.ratios]
    except ValueError as error:
        raise InputError(f"--powers or --ratios: {error}") from error
    given = {name: FLAGS[name].value for name in _AS_GIVEN.split()}
    read = {"powers": powers, "ratios": ratios, "restore_color": amounts("restore_color")}
    return {"images": FLAGS.foregrounds or None} | given | read


def amounts(name: str) -> list[float]:
    """Returns a list flag of amounts of restored colour."""
    entries = FLAGS[name].value or []
    with contextlib.suppress(ValueError):
        if entries and all(0 <= float(entry) <= 1 for entry in entries):
            return [float(entry) for entry in entries]
    raise InputError(f"--{name} must be numbers from 0 to 1, not {','.join(entries)!r}")


@contextlib.contextmanager
def only_flags(positional: list[str]) -> Iterator[None]:
    """Refuses other arguments, and lets an error about a function's argument name its flag."""
    if positional:
        raise InputError(f"{positional[0]} is not a flag; write flags as --name=value")
    try:
        yield
    except InputError as error:
        message = re.sub(r"^images(?=: two| needs|: \S+ and )", "foregrounds", str(error))
        name = re.split("[ :]", message)[0]
        if name not in FLAGS or FLAGS[name].value in (name, [name]):  # Or a path called that.
            raise
        raise InputError(f"--{message}") from error


def heading(measure: Measure) -> str:
    """Names a measure, and for JOD the version that `--metric_version` gave it."""
    if not measure.column.startswith("jod"):
        return measure.name.capitalize()
    return f"JOD, {measure.column.partition('_')[2] or flags.FLAGS.metric_version[0]}"
