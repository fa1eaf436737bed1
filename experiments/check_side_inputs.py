"""Measures what `optimize` gains from knowing a mask, and from knowing the scene behind the image.

    python experiments/check_side_inputs.py --foregrounds=photos/ --backgrounds=scenes/

Each gain is in JOD, over the same solver without that knowledge, at 30% power and 12:1.
`--page=docs/research.md` writes the means there.
"""

from pathlib import Path

import numpy as np
import pages
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import inputs, results, summary
from lowpowar_jax._src.formats import folders
from lowpowar_jax._src.light import coding

_FOREGROUNDS = flags.DEFINE_string("foregrounds", None, "A folder of images.", required=True)
_BACKGROUNDS = flags.DEFINE_string("backgrounds", None, "A folder of scenes.", required=True)
_SIDE = flags.DEFINE_integer("side", 600, "Each image is cropped to fill this square.", 16, 2048)
_SCENES = flags.DEFINE_integer("scenes_per_image", 2, "Each image takes the next so many.", 1)
_PAGE = flags.DEFINE_string("page", None, "A Markdown file in which to replace the table.")

Light = np.ndarray | float  # A scene or its mean, in cd/m².

_DISPLAY = lp.display.PRESETS["monocular_600"]
_POWER, _BACKGROUND_NITS = 0.3, _DISPLAY.peak_nits / 12
_DISC_RADIUS, _OUTSIDE_DISC = 0.2, 0.05  # As a share of the side, and as an importance.


def optimize(image: np.ndarray, background_nits: Light, mask: np.ndarray | None) -> np.ndarray:
    """Returns the mapped image's codes."""
    return lp.tone_map(
        image,
        _POWER,
        method="optimize",
        display=_DISPLAY,
        background_nits=background_nits,
        importance=mask,
    ).image


def gain_over(
    unaware: np.ndarray, image: np.ndarray, background_nits: Light, mask: np.ndarray | None
) -> float:
    """Returns by how much the solver beats `unaware` when it knows how it will be scored."""
    original = _DISPLAY.emitted_nits(coding.decode_on_host(image))
    loss = lp.cvvdp.against(original, _DISPLAY.pixels_per_degree, importance=mask)
    before, after = (
        float(loss(_DISPLAY.perceived_nits(coding.decode_on_host(codes), background_nits)))
        for codes in (unaware, optimize(image, background_nits, mask))
    )
    return before - after


def main(_: list[str]) -> None:
    side = _SIDE.value
    paths, scene_paths = (folders.find_images(Path(f.value)) for f in (_FOREGROUNDS, _BACKGROUNDS))
    if not (paths and scene_paths):
        raise lp.InputError("--foregrounds and --backgrounds must both be folders of images")
    scenes = [_BACKGROUND_NITS * inputs.scene(path, side) for path in scene_paths]
    distance = np.hypot(*((np.indices((side, side)) + 0.5) / side - 0.5))
    disc = np.where(distance < _DISC_RADIUS, 1.0, _OUTSIDE_DISC)

    rows, mask_gains, scene_gains = [], [], []
    for index, path in enumerate(paths):
        image = inputs.foreground(path, side, fill=True)
        unaware = optimize(image, _BACKGROUND_NITS, None)
        turns = range(index * _SCENES.value, (index + 1) * _SCENES.value)
        by_scene = [gain_over(unaware, image, scenes[turn % len(scenes)], None) for turn in turns]
        scene_gains.append(float(np.mean(by_scene)))
        mask_gains.append(gain_over(unaware, image, _BACKGROUND_NITS, disc))
        evenly = optimize(image, _BACKGROUND_NITS, np.ones_like(disc))
        change = int(np.abs(evenly.astype(int) - unaware).max())
        rows.append([path.name, f"{mask_gains[-1]:+.3f}", f"{scene_gains[-1]:+.3f}", change])
    header = ["Image", "Gain from a disc", "Gain from the scene", "Codes that an even mask moves"]
    print(summary.table(header, rows))

    means = summary.table(
        ["The solver is told", "Mean gain", "95% interval", "Least gain"],
        [_summary("The mask", mask_gains), _summary("The scene", scene_gains)],
    )
    print(f"\n{means}")
    if _PAGE.value:
        pages.replace_table(_PAGE.value, "side_inputs", means)


def _summary(name: str, gains: list[float]) -> list[str]:
    interval = "{:+.3f} to {:+.3f}".format(*results.interval(gains))
    return [name, f"{np.mean(gains):+.3f}", interval, f"{min(gains):+.3f}"]


if __name__ == "__main__":
    launch(main)
