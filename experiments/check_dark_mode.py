"""Prints how many images dark mode turns, the power that they then need, and its time.

    python experiments/check_dark_mode.py --images=screens --output=dark

Each image is first cropped and scaled to 600x600. Without `--images`, it takes the bundled samples.
"""

from pathlib import Path

import numpy as np
import timing
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.formats import fitting, folders, samples

_IMAGES = flags.DEFINE_string("images", None, "Folder of screenshots or photos.")
_OUTPUT = flags.DEFINE_string("output", None, "Folder for each turned image, beside its original.")
_ROUNDS = flags.DEFINE_integer("rounds", 100, "Timed calls of each function.", lower_bound=1)
_SIDE = 600


def main(_: list[str]) -> None:
    paths = folders.find_images(_IMAGES.value) if _IMAGES.value else []
    images = map(lp.read_image, paths) if paths else map(lp.sample_image, samples.NAMES)
    shares = []
    for index, image in enumerate(images):
        light = fitting.cover(image, _SIDE, _SIDE)
        dark = np.asarray(lp.to_dark_mode(light))
        if np.array_equal(dark, light):
            continue
        before, after = (lp.tone_map(x, 1, method="uniform").dynamic_mw for x in (light, dark))
        shares.append(after / before)
        if _OUTPUT.value:
            folders.refuse_clashes(paths, [path := Path(_OUTPUT.value, f"{index:04}.png")])
            lp.write_image(path, np.hstack([light, dark]))
    print(f"Turned: {len(shares)} of {len(paths or samples.NAMES)}")
    if shares:
        print(f"Their median dynamic power, on an OLED: {np.median(shares):.1%}")

    page = lp.sample_image("page")
    calls = {
        "to_dark_mode": lambda: np.asarray(lp.to_dark_mode(page)),
        "tone_map": lambda: lp.tone_map(page).image,
    }
    for name, seconds in timing.medians(calls, _ROUNDS.value).items():
        print(f"{name} on the sample page: {1000 * seconds:.1f} ms")


if __name__ == "__main__":
    launch(main)
