"""Made formats_v2/paper_set, with commit 0253dee: `finished`, and `set`, which lacks one image.

PYTHONPATH=RELEASE python tests/data/make_paper_set.py
"""

import shutil
import tempfile
from pathlib import Path

import lowpowar_jax as lp

# Several detail weights and anchors, so that the old equation 9 shows.
operator = lp.operators.Piecewise(detail_weights=3, anchors=lp.operators.Anchors(stride=8))
settings = {"side": 16, "ratios": [10], "powers": [0.9], "measure": False}
solver = lp.teacher.Paper(operator=operator, steps=8)

with tempfile.TemporaryDirectory() as scratch:
    for name in ("cat", "photo"):
        lp.write_image(f"{scratch}/images/{name}.png", lp.sample_image(name)[:256:16, :256:16])
    for output, limit in (("set", 1), ("finished", 2)):
        folders = f"{scratch}/images", f"{scratch}/{output}"
        lp.teacher_set.generate(*folders, method=solver, limit=limit, **settings)
    target = Path(__file__).parent / "formats_v2" / "paper_set"
    shutil.copytree(scratch, target, ignore=shutil.ignore_patterns("summary.json"))
