"""Makes more training images from a folder: crops, zooms, flips, exposures, colours and paddings.

    python experiments/vary_images.py --images=train --output=varied --count=400 --seed=1

The teacher's answer depends on all of these, so each variant needs a teacher run of its own. A
variant of `a/b.jpg` is named `a/b~SEED-N.png`, and the trainer keeps the two on one side of its
validation split. A rerun skips the files that exist.
"""

from pathlib import Path

import numpy as np
from absl import flags
from PIL import Image, ImageOps
from tqdm import tqdm

from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, folders, images

_IMAGES = flags.DEFINE_string("images", None, "Folder of source images.", required=True)
_OUTPUT = flags.DEFINE_string("output", None, "Folder for the variants.", required=True)
_COUNT = flags.DEFINE_integer("count", 400, "Variants in all.", lower_bound=1)
_SEED = flags.DEFINE_integer("seed", 0, "Another seed gives other variants.", lower_bound=0)
_SIDE = flags.DEFINE_integer("side", 800, "Longer side of a variant.", lower_bound=16)
_FILL = flags.DEFINE_bool("fill", False, "Make every variant square, to fill the display.")
_BOXED = flags.DEFINE_bool("boxed", False, "Put every variant on black, between or within bars.")


def vary(
    image: np.ndarray, side: int, random: np.random.Generator, fill: bool = False
) -> np.ndarray:
    """Returns one random variant. Half are square, or all if `fill`."""
    height, width = image.shape[:2]
    aspect = 1.0 if random.random() < 0.5 else random.choice([0.5, 0.67, 0.75, 1.33, 1.5, 1.78])
    aspect = 1.0 if fill else aspect
    crop_width = min(width, height * aspect) * random.uniform(0.6, 1) ** 0.7
    crop = [max(round(crop_width / aspect), 1), max(round(crop_width), 1)]
    top, left = random.integers(np.subtract([height, width], crop) + 1)
    image = image[top : top + crop[0], left : left + crop[1]]
    if random.random() < 0.3:  # A mosaic of mirror images stands in for finer content.
        image = np.pad(image, [(0, crop[0] // 2), (0, crop[1] // 2), (0, 0)], mode="symmetric")
    image = fitting.fit(np.rot90(image, int(random.integers(4))), side)

    # Through tables, so that flat areas stay flat.
    gamma, exposure = np.exp(random.normal(0, 0.22)), np.exp(random.normal(-0.03, 0.13))
    codes = np.arange(256) / 255
    tables = [exposure * codes ** (gamma * tint) for tint in np.exp(random.normal(0, 0.06, 3))]
    picture = Image.fromarray(image).point(np.rint(255 * np.clip(tables, 0, 1)).ravel().tolist())
    return np.asarray(picture)[..., random.permutation(3) if random.random() < 0.3 else slice(None)]


def boxed(image: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Returns part of a square image on black: between two bars or, less often, within four."""
    side, framed = len(image), np.zeros_like(image)
    shares = random.uniform(0.45, 0.8), 1 if random.random() < 0.7 else random.uniform(0.45, 0.9)
    window = tuple(slice(round(side * (1 - x) / 2), round(side * (1 + x) / 2)) for x in shares)
    height, width = framed[window].shape[:2]
    framed[window] = ImageOps.fit(Image.fromarray(image), (width, height))
    return framed if random.random() < 0.7 else np.rot90(framed)


def main(_: list[str]) -> None:
    root, output = Path(_IMAGES.value), Path(_OUTPUT.value)
    if output.resolve().is_relative_to(root.resolve()):
        raise InputError("--output must lie outside --images")
    if not (sources := folders.find_images(root)):
        raise InputError(f"--images: no images in {root}")
    order = np.random.default_rng(_SEED.value).permutation(len(sources))
    for index in tqdm(range(_COUNT.value), unit="image", delay=2):
        source = sources[order[index % len(sources)]]
        target = output / f"{source.relative_to(root).with_suffix('')}~{_SEED.value}-{index}.png"
        if not target.exists():
            random = np.random.default_rng([_SEED.value, index])
            variant = vary(images.read(source), _SIDE.value, random, _FILL.value or _BOXED.value)
            images.write(target, boxed(variant, random) if _BOXED.value else variant)


if __name__ == "__main__":
    launch(main)
