"""Stores a teacher set of the default solver, under the version that the package writes.

PYTHONPATH=CHECKOUT python tests/data/make_default_set.py
"""

from pathlib import Path

import lowpowar_jax as lp
from lowpowar_jax._src.teacher_sets import manifest

folder = Path(__file__).parent / f"formats_v{manifest.VERSION}" / "teacher_set"
lp.write_image(folder / "images" / "photo.png", lp.sample_image()[:288:4, :384:4])
stored = lp.teacher_set.generate(
    folder / "images", folder / "set", side=96, ratios=[10], powers=[0.4], measure=False
)
lp.write_image(folder / "rendered.png", stored.render("photo.png", 0, 0))
