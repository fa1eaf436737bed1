"""Draws random pages of text, panels and coloured shapes, as training images.

    python experiments/draw_screens.py --output=drawn --count=200

App screenshots are mostly grey. Without these the student darkens colours on a white page far more
than the teacher does. A rerun skips the files that exist.
"""

import string
from pathlib import Path

import numpy as np
from absl import flags
from PIL import Image, ImageDraw, ImageFont

from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.formats import atomic, images

_OUTPUT = flags.DEFINE_string("output", None, "Folder for the images.", required=True)
_COUNT = flags.DEFINE_integer("count", 200, "How many.", lower_bound=1)


def draw_screen(random: np.random.Generator) -> np.ndarray:
    """Returns an 800x800 page: light in four cases out of five."""
    light, width = random.random() < 0.8, 800 if random.random() < 0.8 else 560
    paper = random.choice([255, 255, 250, 243]) if light else random.choice([0, 18, 32])
    away = -1 if light else 1

    def grey(low: int, high: int) -> tuple[int, ...]:
        tinted = paper + away * random.integers(low, high) + random.integers(-4, 5, 3)
        return tuple(tinted.clip(0, 255).tolist())

    def colour() -> tuple[int, ...]:
        return tuple(random.permutation(random.integers([0, 60, 150], [90, 200, 256])).tolist())

    page = Image.new("RGB", (width, 800), (int(paper),) * 3)
    draw, palette, panel = ImageDraw.Draw(page), [colour(), colour(), colour()], grey(5, 28)
    shares, top = random.dirichlet([2, 1.5]), int(random.integers(5, 40))
    while top < 800:
        height, left = int(random.integers(40, 220)), int(random.integers(5, 60))
        if random.random() < 0.35:
            draw.rounded_rectangle((left, top, width - left, top + height), 10, panel)
        if random.random() < shares[0]:
            size, ink = int(random.choice([10, 12, 14, 18, 30])), grey(140, 245)
            letters = list(string.ascii_lowercase + "     ")
            for y in range(top + 6, top + height - size, int(1.5 * size)):
                line = "".join(random.choice(letters, int(random.uniform(1, 1.8) * width / size)))
                draw.text((left + 12, y), line, ink, ImageFont.load_default(size))
        else:
            pitch, kinds = int(random.choice([20, 28, 60, 120, 200])), random.integers(1, 4)
            for x in range(left + 12, int(width * random.uniform(0.4, 1)) - pitch, pitch):
                box = x, top + height * random.uniform(0.1, 0.7), x + 0.75 * pitch, top + height - 5
                draw.rounded_rectangle(box, 4, palette[random.integers(kinds)])
        top += height + int(random.integers(8, 50))
    return np.asarray(page)


def main(_: list[str]) -> None:
    for index in range(_COUNT.value):
        if not (path := Path(_OUTPUT.value, f"drawn{index}.png")).exists():
            atomic.write(path, images.encode(draw_screen(np.random.default_rng(index)), ".png"))


if __name__ == "__main__":
    launch(main)
