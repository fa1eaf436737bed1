"""Stores a finished training folder and a picture from its weights, as the package writes them.

PYTHONPATH=. python tests/data/make_student_run.py
"""

import shutil
import tempfile
from pathlib import Path

import lowpowar_jax as lp
from tests.data.make_half_finished_run import DATA, OPTIONS, scenes

with tempfile.TemporaryDirectory() as scratch:
    run = Path(scratch, "run")
    weights = lp.student.train(scenes(Path(scratch)), run, **OPTIONS)
    mapped = lp.tone_map(lp.sample_image(), 0.2, weights=weights).image
    lp.write_image(run / "photo.png", mapped[::16, ::16])
    unwanted = shutil.ignore_patterns("curve.png", "teacher_sets")
    shutil.copytree(
        run, DATA / f"formats_v{weights.config.design}" / "student_run", ignore=unwanted
    )
