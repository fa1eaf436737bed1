"""Redraws the manual's pictures from the package's sample images, with the shipped weights.

    python docs/tools/draw_pictures.py [NAME...]

The names are panels, tutorial, pipeline, methods, operators and dark_mode. With none it draws them
all, into docs/images.
"""

import contextlib
import dataclasses
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pipeline_figure
from PIL import Image, ImageDraw, ImageFont, ImageOps

import examples
import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.mapping import previews

DOCS = Path(__file__).resolve().parents[1]
# The README's caption states these.
_POWER, _RATIO = 0.3, 12
_PANELS = {"OLED": "monocular_600", "LCoS": "lcos_600", "Green micro-LED": "green_microled"}
_TILE, _HEADER, _GAP = (450, 300), 40, 8


def panels() -> None:
    """The README's picture: each kind of panel, dimmed and mapped."""
    image = np.asarray(ImageOps.fit(Image.fromarray(lp.sample_image("cat")), _TILE))
    column, row = _TILE[0] + _GAP, _TILE[1] + _HEADER
    sheet = Image.new("RGB", (len(_PANELS) * column - _GAP, 2 * row), (32, 32, 32))
    rows: dict[str, Any] = {"dimmed": {"method": "uniform"}, "mapped": {"restore_color": 1}}
    for across, (kind, preset) in enumerate(_PANELS.items()):
        display = lp.display.PRESETS[preset]
        nits = display.peak_nits / _RATIO
        white_nits = previews.adapted_white(_POWER, nits, display)
        for down, (label, options) in enumerate(rows.items()):
            result = lp.tone_map(image, _POWER, ratio=_RATIO, display=display, **options)
            seen = lp.as_seen(result.image, nits, display, white_nits)
            sheet.paste(Image.fromarray(seen), (across * column, down * row + _HEADER))
            place, font = (across * column + _GAP, down * row + _GAP), ImageFont.load_default(24)
            ImageDraw.Draw(sheet).text(place, f"{kind}, {label}", font=font)
    _save(sheet, "panels")


def tutorial() -> None:
    """The previews that the tutorial's own commands write."""
    commands = [c for block in examples.blocks(DOCS / "tutorial.md") for c in block.commands()]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for program, *words in commands:
            if program == "python":
                subprocess.run([sys.executable, *words], check=True)
            elif words and words[-1].startswith("--preview="):
                subprocess.run([sys.executable, "-m", "lowpowar_jax", *words], check=True)
                preview = Path(words[-1].partition("=")[2])
                _save(Image.open(preview), f"tutorial_{preview.stem}")


def pipeline() -> None:
    """The figure of the method."""
    _save(pipeline_figure.draw(lp.sample_image("cat")), "pipeline")


def methods() -> None:
    """The seven methods of the results page, at 20% and 30:1."""
    names = ["uniform", "network", "optimize", "noprog", "base_scaling", "pcsr", "eai"]
    _compare(lp.sample_image("photo"), {name: name for name in names}, "methods")


def operators() -> None:
    """The teacher with other operators, at 20% and 30:1."""
    ours: Any = lp.teacher.Optimize().operator
    others = {
        "gamma": lp.operators.Gamma(),
        "laplacian": lp.operators.LaplacianPyramid(),
        "reinhard": lp.operators.Reinhard(),
        "one detail weight": dataclasses.replace(ours, detail_weights=1),
        "no decomposition": dataclasses.replace(ours, decomposition=None),
    }
    solvers = {name: lp.teacher.Optimize(operator=each) for name, each in others.items()}
    usual = {name: name for name in ("uniform", "optimize")}
    _compare(lp.sample_image("cat"), usual | solvers, "operators")


def dark_mode() -> None:
    """The sample page with two photos, before and after dark mode."""
    page = Image.fromarray(lp.sample_image("page"))
    ImageDraw.Draw(page).rectangle((0, 310, 600, 500), "white")
    page.paste(ImageOps.fit(Image.fromarray(lp.sample_image("cat")), (220, 165)), (350, 322))
    circle = Image.new("L", (320, 320))
    ImageDraw.Draw(circle).ellipse((0, 0, 319, 319), 255)
    portrait = Image.fromarray(lp.sample_image("photo")).crop((120, 10, 330, 220))
    page.paste(portrait.resize((80, 80)), (490, 18), circle.reduce(4))
    lines = (
        "Follow the river path for two kilometres,\n"
        "then cross at the old mill. Its cat may\n"
        "join you as far as the bridge."
    )
    for top, text, colour in (
        (322, lines, "#14171c"),
        (402, "The last bus leaves at ten past six.", "#8a919c"),
        (432, "Open the timetable", "#1a4fd1"),
        (462, "The lower path is closed after rain.", "#c62828"),
    ):
        ImageDraw.Draw(page).text((30, top), text, colour, ImageFont.load_default(16), spacing=7)
    light = np.asarray(page)
    dark = np.asarray(lp.to_dark_mode(light))
    before, after = (lp.tone_map(x, 1, method="uniform").dynamic_mw for x in (light, dark))
    pictures = {
        "A page": light,
        f"In dark mode: {after / before:.0%} of an OLED's dynamic power": dark,
    }
    _save(Image.fromarray(previews.side_by_side(pictures)), "dark_mode")


def _compare(image: np.ndarray, methods: Mapping[str, Any], name: str) -> None:
    display = lp.Display()
    mapped = {key: lp.tone_map(image, 0.2, ratio=30, method=m).image for key, m in methods.items()}
    sheet = Image.fromarray(
        previews.comparison(image, mapped, 0.2, display.peak_nits / 30, display)
    )
    _save(ImageOps.contain(sheet, (1600, 1600), Image.Resampling.LANCZOS), name)


def _save(picture: Image.Image, name: str) -> None:
    path = DOCS / "images" / f"{name}.jpg"
    picture.convert("RGB").save(
        path, quality=88, subsampling="4:4:4", optimize=True, comment=examples.weights_stamp()
    )
    print(path)


def main(names: list[str]) -> None:
    everything = panels, tutorial, pipeline, methods, operators, dark_mode
    drawings = {draw.__name__: draw for draw in everything}
    if unknown := set(names) - set(drawings):
        raise lp.InputError(f"no picture is called {min(unknown)}; they are {', '.join(drawings)}")
    for name in names or drawings:
        drawings[name]()


if __name__ == "__main__":
    launch(main)
