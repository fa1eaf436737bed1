"""Made formats_v1/outputs.npz and formats_v1/half_finished_run, with commit ed23563.

PYTHONPATH=RELEASE python tests/data/make_released_outputs.py RELEASE
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import lowpowar_jax as lp

DATA = Path(__file__).parent / "formats_v1"
TRAINING = ["--width=0.0625", "--batch=2", "--targets_per_image=2", "--steps=60"]

photo = lp.sample_image()[::5, ::5][:96, :96]
light = lp.color.srgb_to_linear(photo / 255)
mapping = lp.teacher.solve(light, lp.teacher.stages(0.3), 12.0).stage(-1)

weights, state = lp.load_weights(DATA / "student_run" / "weights.npz"), lp.video.init(photo.shape)
frames, clip = np.stack([photo] * 12), []
for index, frame in enumerate(frames):
    frame[30:60, 5 * index :][:, :30] = 255 * (index < 8)
    mapped, state = lp.video.update(weights, state, frame, 0.2, 12.0 + index, power_mw=np.inf)
    clip.append(mapped)
rendered = lp.teacher.render(photo, mapping)
np.savez_compressed(
    DATA / "outputs.npz", frames=frames, clip=clip, rendered=rendered, **mapping._asdict()
)

with tempfile.TemporaryDirectory() as run:
    command = [sys.executable, f"{sys.argv[1]}/experiments/train_student.py", *TRAINING]
    command += [f"--teacher_sets={DATA}/half_finished_set/finished", f"--workdir={run}"]
    command += [f"--images={DATA}/half_finished_set/images", "--report_every=30"]
    with subprocess.Popen(command) as child:
        while child.poll() is None and not Path(run, "checkpoints", "30").exists():
            time.sleep(0.001)
        child.kill()
    shutil.copytree(run, DATA / "half_finished_run")
    subprocess.run(command, check=True)
    shutil.copy(f"{run}/metrics.jsonl", DATA / "half_finished_run" / "finished_metrics.jsonl")
