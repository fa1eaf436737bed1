"""The flags that the student's training experiments share."""

import jax
from absl import flags

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.student.hdrnet import Config
from lowpowar_jax._src.teacher_sets import reading
from lowpowar_jax._src.training.updates import Recipe

FLAGS = flags.FLAGS


def define() -> None:
    flags.DEFINE_list(
        "teacher_sets", None, "Folders written by generate_teacher.py.", required=True
    )
    flags.DEFINE_string("images", None, "The source images, if they have moved since.")
    flags.DEFINE_string("workdir", None, "A local folder for the run.", required=True)
    flags.DEFINE_float("width", 0.5, "Channels, relative to HDRNet's.", 0.0625, 16)
    flags.DEFINE_integer("steps", 5000, "Updates.", 1)
    flags.DEFINE_integer("batch", 16, "Images an update, over all devices.", 1)
    flags.DEFINE_integer("targets_per_image", 4, "Powers and backgrounds for each image.", 1)
    flags.DEFINE_float("learning_rate", 2e-3, "AdamW's, at its peak.", 1e-9, 1)
    flags.DEFINE_enum("schedule", "cosine", ["cosine", "constant"], "Of the learning rate.")
    flags.DEFINE_float("weight_decay", 0.3, "AdamW's.", 0, 10)
    flags.DEFINE_float("strength", 1.1, "Exponent on the teacher's change from dimming.", 0.1, 2)
    flags.DEFINE_bool("flips", True, "Mirror images at random.")
    flags.DEFINE_float("validation_share", 0.1, "Of the source images, held out.", 0, 0.9)
    flags.DEFINE_integer("seed", 0, "Of the initial weights and the batches.", 0, 2**31 - 1)
    flags.DEFINE_integer("report_every", 1000, "Steps between validations and checkpoints.", 1)
    flags.DEFINE_integer("cpu_devices", None, "Split a CPU into this many devices.", 1, 1024)
    flags.DEFINE_bool("decompose", True, "Ablation: --nodecompose has no base and detail layers.")
    flags.DEFINE_bool("affine", False, "Ablation: also predict a full RGB affine transform.")
    flags.DEFINE_enum(
        "objective", "distill", ["distill", "direct"], "Ablation: direct uses no teacher's answers."
    )


def parse() -> tuple[Recipe, list[reading.TeacherSet]]:
    """Returns what the flags describe, and sets up the devices."""
    if not FLAGS.teacher_sets:
        raise InputError("--teacher_sets is empty")
    if FLAGS.cpu_devices:
        jax.config.update("jax_num_cpu_devices", FLAGS.cpu_devices)
    config = Config(width=FLAGS.width, decompose=FLAGS.decompose, affine=FLAGS.affine)
    names = Recipe.__dataclass_fields__.keys() - {"config"}
    recipe = Recipe(config=config, **{name: getattr(FLAGS, name) for name in names})
    return recipe, [reading.open(path, FLAGS.images) for path in FLAGS.teacher_sets]
