"""Draws the package's two sample screens.

    python docs/tools/draw_samples.py FOLDER

They are shipped as files in lowpowar_jax/_src/formats/assets, so that their pixels do not depend on
the version of Pillow or of its font renderer.
"""

import sys
import textwrap
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

_PARAGRAPH = (
    "Follow the river path for two kilometres, then cross at the old mill. The climb to the ridge "
    "is steep but short. From the top you can see both lakes, and on a clear day the coast. Take "
    "the left fork on the way down: the right one floods after rain. The last bus leaves the "
    "village at ten past six."
)
# Page, card, text, faint text and accent.
_THEMES = {
    "screen": ("#1b1f27", "#2b313d", "#f2f4f8", "#9aa4b5", "#4c9aff"),
    "page": ("#ffffff", "#eef1f5", "#14171c", "#5b6472", "#1a66d1"),
}


def _draw_screen(page: str, card: str, text_color: str, faint: str, accent: str) -> Image.Image:
    screen = Image.new("RGB", (600, 600), page)
    draw = ImageDraw.Draw(screen)

    def write(x: int, y: int, text: str, size: int, colour: str) -> None:
        draw.text((x, y), text, fill=colour, font=ImageFont.load_default(size), spacing=6)

    write(30, 24, "Ridge walk", 36, text_color)
    write(30, 72, "11.4 km, 420 m of ascent", 18, faint)
    draw.rounded_rectangle((30, 112, 570, 300), 14, fill=card)
    for index, height in enumerate(18 + 110 * np.sin(np.linspace(0.15, 3.0, 20)) ** 2):
        draw.rounded_rectangle((52 + 25 * index, 280 - height, 70 + 25 * index, 280), 4, accent)
    write(52, 124, "Height", 14, faint)
    write(30, 322, textwrap.fill(_PARAGRAPH, 78), 14, text_color)
    write(30, 424, textwrap.fill(_PARAGRAPH, 104), 10, text_color)
    for index, (label, colour) in enumerate(
        [("Start", "#2e9e5b"), ("Share", accent), ("Delete", "#d1453b")]
    ):
        draw.rounded_rectangle((30 + 186 * index, 510, 198 + 186 * index, 566), 28, fill=colour)
        write(86 + 186 * index, 526, label, 20, "white")
    return screen


if __name__ == "__main__":
    for name, theme in _THEMES.items():
        _draw_screen(*theme).save(Path(sys.argv[1], f"{name}.png"), optimize=True)
