"""Stores a training folder, stopped at step 30 of 45, in the version that the package writes.

    PYTHONPATH=CHECKOUT python tests/data/make_half_finished_run.py

Commit 0253dee made the one in formats_v2. All train on `scenes`, where three images share a file
name, so that versions 2 and 3 hold out different images.
"""

import json
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import lowpowar_jax as lp
from lowpowar_jax._src.training import checkpoints

DATA = Path(__file__).resolve().parent
OPTIONS = {"width": 0.0625, "batch": 2, "targets_per_image": 2, "learning_rate": 0.02, "steps": 45}
NAMES = {
    "a.png": "scene1/frame.png",
    "b/c.png": "scene2/frame.png",
    "b/d.jpg": "scene3/frame.jpg",
    "e.png": "a.png",
    "f.png": "b.png",
}


def scenes(folder):
    """Copies a stored teacher set to `folder` under `NAMES`, and returns it."""
    source = DATA / "formats_v1" / "half_finished_set"
    for old, new in NAMES.items():
        for before, after in (
            (f"images/{old}", f"images/{new}"),
            (f"finished/records/{old}.npz", f"set/records/{new}.npz"),
        ):
            (folder / after).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(source / before, folder / after)
    manifest = json.loads((source / "finished" / "manifest.json").read_text())
    (folder / "set" / "manifest.json").write_text(json.dumps(manifest | {"images": "../images"}))
    return folder / "set"


def main(folder):
    run, half, save = folder / "run", folder / "half", checkpoints.save

    def save_and_copy(workdir, step, state, keep):
        save(workdir, step, state, keep)
        if step == 30:
            shutil.copytree(run, half, ignore=shutil.ignore_patterns("tensorboard"))

    with mock.patch.object(checkpoints, "save", save_and_copy):
        lp.student.train(scenes(folder), run, report_every=15, **OPTIONS)
    shutil.copy(run / "metrics.jsonl", half / "finished_metrics.jsonl")
    version = json.loads((run / "config.json").read_text())["version"]
    shutil.copytree(half, DATA / f"formats_v{version}" / "half_finished_run")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
