"""Made formats_v2/teacher_set. Run it only for a new format version: old sets stay readable."""

import shutil
import tempfile
from pathlib import Path

import lowpowar_jax as lp
from lowpowar_jax._src.formats import images

data = Path(__file__).parent
# Made elsewhere and then moved, so that its images are found by their relative path alone.
with tempfile.TemporaryDirectory() as scratch:
    shutil.copytree(data / "formats_v1" / "teacher_set" / "images", f"{scratch}/images")
    stored = lp.teacher_set.generate(
        f"{scratch}/images",
        f"{scratch}/set",
        side=48,
        ratios=[5],
        powers=[0.7, 0.4],
        method=lp.teacher.Optimize(operator=lp.operators.Reinhard(), steps=7),
    )
    images.write(f"{scratch}/rendered_0_1.png", stored.render("waves/one.png", 0, 1))
    ignored = shutil.ignore_patterns("quality.png")
    shutil.copytree(scratch, data / "formats_v2" / "teacher_set", ignore=ignored)
