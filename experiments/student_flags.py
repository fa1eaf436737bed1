"""The flags that the student's training experiments share: the options of `student.train`."""

import inspect
import re
from typing import Any

import jax
from absl import flags

from lowpowar_jax._src.training import recipes
from lowpowar_jax._src.training.distillation import train

FLAGS = flags.FLAGS
flags.disclaim_key_flags()  # They belong to the script that calls `define`, so its --help has them.


def define() -> None:
    flags.DEFINE_list("teacher_sets", None, "Folders from generate_teacher.py.", required=True)
    flags.DEFINE_string("images", None, "The source images, if they have moved since.")
    flags.DEFINE_string("initial", None, "Weights to fine-tune: a file, or `shipped`.")
    flags.DEFINE_string("workdir", None, "A local folder for the run.", required=True)
    flags.DEFINE_integer("cpu_devices", None, "Split a CPU into this many devices.", 1, 1024)
    described = dict(re.findall(r"^ +(\w+): (.*)$", train.__doc__ or "", re.MULTILINE))
    for name, allowed in recipes.OPTIONS.items():
        default, text = inspect.signature(train).parameters[name].default, described.get(name, "")
        if isinstance(default, bool):
            flags.DEFINE_bool(name, default, text)
        elif isinstance(default, str):
            flags.DEFINE_enum(name, default, allowed, text)
        else:
            number: Any = flags.DEFINE_integer if isinstance(default, int) else flags.DEFINE_float
            number(name, default, text, *allowed)


def options() -> dict[str, Any]:
    """Returns what the flags describe, and sets up the devices."""
    if FLAGS.cpu_devices:
        jax.config.update("jax_num_cpu_devices", FLAGS.cpu_devices)
    return {name: FLAGS[name].value for name in recipes.OPTIONS}
