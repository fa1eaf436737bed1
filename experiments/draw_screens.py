"""Draws random pages of text, panels and coloured shapes, as training images.

    python experiments/draw_screens.py --output=drawn --count=200

App screenshots are mostly grey. Without these the student darkens colours on a white page far more
than the teacher does. `--on_black` draws what glasses mostly show: a few lines and icons on black.
With `--photos`, some pages hold a photo. `--lamps` draws glows on black, whose dim parts the
student would otherwise lift as it does a photo's shadows. A rerun skips the files that exist.
"""

import colorsys
import string
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from absl import flags
from PIL import Image, ImageDraw, ImageFont, ImageOps

from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.formats import folders, images

_OUTPUT = flags.DEFINE_string("output", None, "Folder for the images.", required=True)
_COUNT = flags.DEFINE_integer("count", 200, "How many.", lower_bound=1)
_SEED = flags.DEFINE_integer("seed", 0, "Another seed gives other pages.", lower_bound=0)
_SIDE = flags.DEFINE_integer("side", 800, "The height of a page.", lower_bound=200)
_FILL = flags.DEFINE_bool("fill", False, "Make every page square, to fill the display.")
_ON_BLACK = flags.DEFINE_float("on_black", 0, "The share of frames on black.", 0, 1)
_COLORED = flags.DEFINE_float("colored", 0.1, "The share of pages on a strong colour.", 0, 1)
_PHOTOS = flags.DEFINE_string("photos", None, "Folder of photos to put on some pages.")
_LAMPS = flags.DEFINE_integer("lamps", 0, "How many more frames, of lamps.", lower_bound=0)

Color = tuple[int, ...]


class _Page:
    """A theme, and the things that can be drawn in it across a band of the page."""

    def __init__(
        self, random: np.random.Generator, width: int, height: int, on_black: bool, colored: float
    ) -> None:
        self.random, self.width = random, width
        grey = np.array([0.58, 0.32]) / 0.9 * (1 - colored)
        kind = random.choice(["light", "dark", "coloured"], p=[*grey, colored])
        self.palette = [self._accent() for _ in range(random.integers(1, 4))]
        level = random.choice([255, 255, 250, 243, 232] if kind == "light" else [0, 0, 18, 30, 45])
        paper = self._accent() if kind == "coloured" else (level,) * 3
        self.paper = _mixed(paper, self.palette[0], random.choice([0, 0, 0.04, 0.12]))
        if on_black:
            self.paper = (0, 0, 0)
        self.opposite = _readable_on(self.paper)
        self.panel = _mixed(self.paper, self.opposite, random.uniform(-0.04, 0.13))
        self.text_size = int(random.choice([10, 12, 14, 17, 20, 24, 30]))
        if on_black:
            self.text_size = int(random.choice([16, 20, 26, 32, 40, 56]))
            if random.random() < 0.2:
                self.opposite = self.palette[0] = (0, int(random.integers(180, 256)), 0)
        self.picture = Image.new("RGB", (width, height), self.paper)
        self.draw = ImageDraw.Draw(self.picture)

    def _accent(self) -> Color:
        # Interfaces favour blue and purple, which also cost most.
        hue = self.random.normal(0.64, 0.08) if self.random.random() < 0.4 else self.random.random()
        saturation, value = np.minimum(self.random.uniform([0.25, 0.4], 1.15), 1)
        return tuple(round(255 * x) for x in colorsys.hsv_to_rgb(hue % 1, saturation, value))

    def _any_accent(self) -> Color:
        return self.palette[self.random.integers(len(self.palette))]

    def _text_color(self) -> Color:
        if self.random.random() < 0.15:
            return self._any_accent()
        return _mixed(self.paper, self.opposite, self.random.uniform(0.5, 1))

    def _write(self, x: float, y: float, length: float, text_color: Color) -> None:
        letters = self.random.choice(list(string.ascii_lowercase + "     "), 200)
        line = "".join(letters[: int(1.9 * length / self.text_size)])
        self.draw.text((x, y), line, text_color, ImageFont.load_default(self.text_size))

    def paragraph(self, left: int, top: int, bottom: int) -> None:
        text_color, reach = (
            self._text_color(),
            self.random.uniform(0.4, 1) * (self.width - 2 * left),
        )
        for y in range(top + 6, bottom - self.text_size, int(1.5 * self.text_size)):
            self._write(left + 12, y, self.random.uniform(0.6, 1) * reach, text_color)

    def listing(self, left: int, top: int, bottom: int) -> None:
        pitch, text_color, icons = (
            3 * self.text_size,
            self._text_color(),
            self.random.random() < 0.5,
        )
        for y in range(top, bottom - pitch // 2, pitch):
            if icons:
                box = left, y + pitch // 6, left + 2 * pitch // 3, y + 5 * pitch // 6
                self.draw.ellipse(box, self._any_accent())
            reach = self.random.uniform(0.15, 0.6) * self.width
            self._write(left + 12 + icons * pitch, y + pitch / 3, reach, text_color)
            self.draw.line((left, y, self.width - left, y), _mixed(self.paper, text_color, 0.2))

    def chart(self, left: int, top: int, bottom: int) -> None:
        pitch = int(self.random.choice([20, 28, 60, 120, 200]))
        for x in range(left + 12, int(self.width * self.random.uniform(0.4, 1)) - pitch, pitch):
            start = top + (bottom - top) * self.random.uniform(0.1, 0.7)
            self.draw.rounded_rectangle((x, start, x + 0.75 * pitch, bottom), 4, self._any_accent())

    def button(self, left: int, top: int, bottom: int) -> None:
        """A bar, a button or a message bubble."""
        span, color = self.width - 2 * left, self._any_accent()
        length = span * min(self.random.uniform(0.15, 1.4), 1)
        x, bottom = left + self.random.integers(2) * (span - length), min(bottom, top + 90)
        self.draw.rounded_rectangle(
            (x, top, x + length, bottom), int(self.random.integers(20)), color
        )
        middle = (top + bottom - self.text_size) / 2
        self._write(x + length / 5, middle, length / 2, _readable_on(color))

    def dial(self, left: int, top: int, bottom: int) -> None:
        """A ring that shows progress, around a large number."""
        size, color = min(2 * (bottom - top), self.width - 2 * left), self._any_accent()
        x = left + self.random.uniform() * (self.width - 2 * left - size)
        box, stroke = (x, top, x + size, top + size), int(self.random.integers(3, 24))
        self.draw.arc(box, 0, 360, _mixed(self.paper, color, 0.25), stroke)
        self.draw.arc(box, -90, self.random.uniform(-60, 270), color, stroke)
        centre, font = (x + size / 2, top + size / 2), ImageFont.load_default(size // 3)
        self.draw.text(centre, str(self.random.integers(200)), self._text_color(), font, "mm")

    def photo(self, path: Path, left: int, top: int, bottom: int) -> None:
        size = int((self.width - 2 * left) * min(self.random.uniform(0.3, 1.4), 1)), bottom - top
        self.picture.paste(ImageOps.fit(Image.fromarray(images.read(path)), size), (left, top))


def _mixed(first: Color, second: Color, share: float) -> Color:
    return tuple(np.rint(first + share * np.subtract(second, first)).clip(0, 255).astype(int))


def _readable_on(color: Color) -> Color:
    return (0 if np.dot(color, [0.25, 0.65, 0.1]) > 160 else 255,) * 3


def draw_screen(
    random: np.random.Generator,
    side: int = 800,
    fill: bool = False,
    on_black: bool = False,
    photos: Sequence[Path] = (),
    colored: float = 0.1,
) -> np.ndarray:
    """Returns a page: mostly light, and square or as narrow as a phone's."""
    width = side if fill or random.random() < 0.4 else int(side * random.uniform(0.45, 0.75))
    page = _Page(random, width, side, on_black, colored)
    parts = [page.paragraph, page.listing, page.chart, page.button, page.dial]
    shares = random.dirichlet([1.2, 1, 0.4, 1, 0.5 if on_black else 0.1])
    margin = side // 4 if on_black else 40
    top, end = int(random.integers(margin)), side - on_black * int(random.integers(margin))
    while top < end:
        bottom, left = top + int(random.integers(40, 220)), int(random.integers(margin // 2 + 20))
        if random.random() < 0.3:
            page.draw.rounded_rectangle((left, top, width - left, bottom), 10, page.panel)
        if photos and random.random() < 0.06:
            bottom += side // 5
            page.photo(photos[int(random.integers(len(photos)))], left, top, bottom)
        else:
            parts[random.choice(len(parts), p=shares)](left, top, bottom)
        top = bottom + int(random.integers(8, 50))
    return np.asarray(page.picture)


def draw_lamps(random: np.random.Generator, side: int) -> np.ndarray:
    """Returns a few glows, each with a pale core that passes through its colour into black."""
    rows, columns = np.indices((side, side)) / side
    codes = np.zeros((side, side, 3))
    for _ in range(random.integers(1, 4)):
        (y, x), stretch = random.uniform(0.2, 0.8, 2), random.uniform(0.6, 1.6)
        distance = np.hypot((rows - y) * stretch, columns - x) / random.uniform(0.15, 0.8)
        glow = (1 - distance).clip(0) ** random.uniform(0.8, 2)
        color = np.array(colorsys.hsv_to_rgb(random.random(), random.uniform(0.3, 1), 1))
        core = random.uniform(0.3, 0.8)
        white = ((glow - core) / (1 - core)).clip(0)[..., None]
        colored = (glow / core).clip(0, 1)[..., None] * color
        codes = np.maximum(codes, random.uniform(200, 255) * (colored + white * (1 - colored)))
    codes += random.normal(0, random.choice([0, 1, 3]), (side, side, 1))
    return np.rint(codes).clip(0, 255).astype(np.uint8)


def main(_: list[str]) -> None:
    photos = folders.find_images(Path(_PHOTOS.value)) if _PHOTOS.value else []
    for index in range(_COUNT.value):
        number = _SEED.value * 10**6 + index
        if not (path := Path(_OUTPUT.value, f"drawn{number}.png")).exists():
            random = np.random.default_rng(number)
            on_black = index < _ON_BLACK.value * _COUNT.value
            page = draw_screen(random, _SIDE.value, _FILL.value, on_black, photos, _COLORED.value)
            images.write(path, page)
    for number in range(_SEED.value * 10**6, _SEED.value * 10**6 + _LAMPS.value):
        if not (path := Path(_OUTPUT.value, f"lamps{number}.png")).exists():
            images.write(path, draw_lamps(np.random.default_rng(number), _SIDE.value))


if __name__ == "__main__":
    launch(main)
