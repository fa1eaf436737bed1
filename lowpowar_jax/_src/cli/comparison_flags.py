"""The flags that the comparing experiments share."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from absl import flags

from lowpowar_jax._src.cli import options
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import inputs, scores
from lowpowar_jax._src.evaluation.comparison import Comparison
from lowpowar_jax._src.formats import atomic, fitting, images
from lowpowar_jax._src.formats.samples import NAMES, sample_image
from lowpowar_jax._src.mapping import checks

FLAGS = flags.FLAGS


def define(*, ratios: str, powers: str, backgrounds: str) -> None:
    """Defines them, with an experiment's own defaults."""
    flags.DEFINE_string("foregrounds", None, "A folder of images. By default, the bundled samples.")
    flags.DEFINE_list("backgrounds", backgrounds, "Folders, and flat, dead_leaves or pink_noise.")
    flags.DEFINE_integer("backgrounds_per_image", 1000, "Taken in turn; by default all.", 1)
    flags.DEFINE_string("output", None, "The folder for the results.", required=True)
    flags.DEFINE_list("ratios", ratios, "The display's peak over the background's mean.")
    flags.DEFINE_string("powers", powers, "Targets, as 0.2 or 20%.")
    flags.DEFINE_integer(
        "side", 800, "Foregrounds are fitted to a black square this wide.", 32, 8192
    )
    flags.DEFINE_string("display", "paper", "A preset or a JSON file.")
    flags.DEFINE_list("metrics", "jod,psnr,artefacts", f"Any of {', '.join(scores.METRICS)}.")
    flags.DEFINE_string("milo_weights", None, "The authors' MILO.pth, for the metric.")
    flags.DEFINE_integer("pictures", 3, "Foregrounds shown in the report.", 0)
    flags.DEFINE_bool("originals", False, "Also write the fitted foregrounds, to map elsewhere.")


def comparison() -> Comparison:
    """Returns what the parsed flags describe."""
    output, side = Path(FLAGS.output), FLAGS.side
    try:
        powers, ratios = options.powers(FLAGS.powers), [options.ratio(r) for r in FLAGS.ratios]
    except ValueError as error:
        raise InputError(f"--powers or --ratios: {error}") from error
    if not (ratios and FLAGS.backgrounds):
        raise InputError("--ratios and --backgrounds each need at least one entry")

    def fitted(read: Callable[..., np.ndarray], source: object) -> np.ndarray:
        return fitting.fit_and_pad(read(source), side)

    if FLAGS.foregrounds:
        named = inputs.named_images(FLAGS.foregrounds, output)
        foregrounds = {name: functools.partial(fitted, images.read, path) for name, path in named}
    else:
        foregrounds = {name: functools.partial(fitted, sample_image, name) for name in NAMES}
    for name, read in foregrounds.items():
        image = read()  # A broken file stops the run now, not an hour in.
        if FLAGS.originals:
            atomic.write(
                (output / "originals" / name).with_suffix(".png"), images.encode(image, ".png")
            )
    sources = inputs.scene_sources(FLAGS.backgrounds, output)
    return Comparison(
        foregrounds,
        {name: inputs.scene(source, side) for name, source in sources.items()},
        FLAGS.backgrounds_per_image,
        ratios,
        powers,
        checks.display(FLAGS.display),
        FLAGS.metrics,
        scores.load_networks(FLAGS.metrics, FLAGS.milo_weights),
        FLAGS.pictures,
        output,
    )
