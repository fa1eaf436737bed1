"""Times `video_jod` beside the `cvvdp` package on the same clips, and compares their scores.

python -m venv /tmp/cvvdp && /tmp/cvvdp/bin/pip install cvvdp==0.5.7
python experiments/benchmark_video_metric.py --cvvdp_python=/tmp/cvvdp/bin/python
"""

import tempfile
import time
from pathlib import Path

import clips
import numpy as np
import timing
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.light import coding

_PEER = flags.DEFINE_string("cvvdp_python", None, "A Python that has cvvdp.", required=True)
_SIDE = flags.DEFINE_integer("side", 600, "Width and height of the clips.", lower_bound=16)
_FRAMES = flags.DEFINE_integer("frames", 30, "Length of the clips.", lower_bound=2)


def measure(rate: float, path: Path) -> list[str]:
    frames = np.stack(list(clips.scrolling("screen", _FRAMES.value, _SIDE.value)))
    reference = np.asarray(lp.Display().emitted_nits(coding.decode(frames)))
    flicker = 1 + 0.05 * np.cos(np.arange(len(frames), dtype=np.float32))
    test = 0.2 * flicker[:, None, None, None] * reference + 12
    seconds = []
    for _ in range(4):
        started = time.perf_counter()
        jod = float(lp.cvvdp.video_jod(test, reference, rate))
        seconds.append(time.perf_counter() - started)
    np.savez(path, test=test, reference=reference, rate=rate)
    command = [str(_PEER.value), str(Path(__file__).with_name("cvvdp_step.py")), str(path)]
    their_jod, theirs = map(float, timing.process(command, {})[1].split()[-2:])
    times = [f"{value:.2f}" for value in (theirs, seconds[0], min(seconds))]
    return [f"{rate:g}", f"{abs(jod - their_jod):.0e}", *times, f"{theirs / min(seconds):.0f}"]


def main(_: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [measure(rate, Path(folder, "clips.npz")) for rate in (24, 60)]
    print(f"{_FRAMES.value} frames of {_SIDE.value}x{_SIDE.value}, in seconds:\n")
    header = ["Frames a second", "JOD apart", "`cvvdp`", "First call", "Warm", "Times as fast"]
    print(summary.table(header, rows))


if __name__ == "__main__":
    launch(main)
