"""Measures what `optimize` gains from knowing a mask, and from knowing the scene behind the image.

    python experiments/check_side_inputs.py --foregrounds=photos/ --backgrounds=scenes/

Each gain is in JOD, over the same solver without that knowledge, at 30% power and 12:1.
docs/research.md has the result.
"""

from pathlib import Path

import numpy as np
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

Light = np.ndarray | float  # A scene or its mean, in cd/m².

_DISPLAY = lp.display.PRESETS["monocular_600"]
_POWER, _BACKGROUND_NITS = 0.3, _DISPLAY.peak_nits / 12
_DISC_RADIUS, _OUTSIDE_DISC = 0.2, 0.05  # As a share of the side, and as an importance.


def optimize(image: np.ndarray, background_nits: Light, mask: np.ndarray | None) -> np.ndarray:
    """Returns the mapped image's linear RGB."""
    result = lp.tone_map(
        image,
        _POWER,
        method="optimize",
        display=_DISPLAY,
        background_nits=background_nits,
        importance=mask,
    )
    return coding.decode_on_host(result.image)


def gain_over(
    unaware: np.ndarray, image: np.ndarray, background_nits: Light, mask: np.ndarray | None
) -> float:
    """Returns by how much the solver beats `unaware` when it knows how it will be scored."""
    original = _DISPLAY.emitted_nits(coding.decode_on_host(image))
    loss = lp.cvvdp.against(original, _DISPLAY.pixels_per_degree, importance=mask)
    before, after = (
        float(loss(_DISPLAY.perceived_nits(light, background_nits)))
        for light in (unaware, optimize(image, background_nits, mask))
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

    gains = {}
    for index, path in enumerate(paths):
        image = inputs.foreground(path, side, fill=True)
        unaware = optimize(image, _BACKGROUND_NITS, None)
        turns = range(index * _SCENES.value, (index + 1) * _SCENES.value)
        by_scene = [gain_over(unaware, image, scenes[turn % len(scenes)], None) for turn in turns]
        gains[path.name] = (
            gain_over(unaware, image, _BACKGROUND_NITS, disc),
            float(np.mean(by_scene)),
        )
    columns = np.array(list(gains.values())).T
    lows, highs = zip(*(results.interval(column) for column in columns), strict=True)
    rows = gains | {"Mean": columns.mean(1), "95% from": lows, "95% to": highs}
    header = ["Image", "Gain from a disc mask", "Gain from the scene"]
    print(
        summary.table(header, [[name, *(f"{x:+.3f}" for x in row)] for name, row in rows.items()])
    )


if __name__ == "__main__":
    launch(main)
