"""Times the metric and the teacher beside the `cvvdp` package, with their memory and waiting.

    python -m venv /tmp/cvvdp && /tmp/cvvdp/bin/pip install cvvdp==0.5.7
    python experiments/benchmark.py --cvvdp_python=/tmp/cvvdp/bin/python

Takes about two minutes; use a quiet Linux machine. The results are in docs/benchmarks.md.
"""

import sys
import tempfile
from pathlib import Path

import jax
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary, timing
from lowpowar_jax._src.formats import fitting, images
from lowpowar_jax._src.light import coding

_PEER = flags.DEFINE_string("cvvdp_python", None, "A Python that has cvvdp. None skips the peer.")

# The high-water mark in /proc starts afresh in a new program, unlike that of getrusage.
_REPORTING_MEMORY = """
import atexit, re
from lowpowar_jax._src.cli.main import run
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
run()
"""


def warm_steps() -> str:
    photo = lp.sample_image()
    square, large = fitting.cover(photo, 800, 800), fitting.cover(photo, 2160, 3840)
    reference = lp.Display().emitted_nits(coding.decode(square))
    test, prepared = 0.2 * reference + 12, jax.jit(lp.cvvdp.against)(reference)
    step = jax.jit(jax.value_and_grad(lp.cvvdp.loss))
    prepared_step = jax.jit(lambda loss, image: jax.value_and_grad(loss)(image))
    steps = {
        "Loss and gradient, 800x800": lambda: step(test, reference),
        "The same, reference prepared once": lambda: prepared_step(prepared, test),
    }
    runs = {
        "`optimize` to 20%, 800x800": lambda: lp.tone_map(square, 0.2, method="optimize"),
        "`optimize` to 20%, 3840x2160": lambda: lp.tone_map(large, 0.2, method="optimize"),
    }
    seconds, peer = timing.medians(steps, 15) | timing.medians(runs, 3), float("nan")
    if _PEER.value:
        script = str(Path(__file__).with_name("cvvdp_step.py"))
        peer = float(timing.process([_PEER.value, script], {})[1].split()[-1])
        seconds = {"`cvvdp` 0.5.7 loss and gradient, 800x800": peer, **seconds}
    rows = [[name, f"{s:.2f}", f"{s / peer:.3f}"] for name, s in seconds.items()]
    return summary.table(["Warm", "Seconds", "In `cvvdp` steps"], rows)


def commands(folder: Path) -> str:
    def map_file(method: str, width: int, height: int, power: str) -> list[str]:
        source = folder / f"{width}.png"
        source.write_bytes(images.encode(fitting.cover(lp.sample_image(), height, width), ".png"))
        arguments = [str(source), f"--output={folder}/out.png", f"--method={method}", power]
        command = [sys.executable, "-c", _REPORTING_MEMORY, "map", *arguments]
        seconds, kilobytes = timing.process(
            command, {"JAX_COMPILATION_CACHE_DIR": f"{folder}/{method}"}
        )
        return [f"{seconds:.1f}", f"{int(kilobytes) / 1e6:.2f}"]

    rows = []
    for method in ("network", "optimize"):
        rows += [
            [f"`{method}`, first run, 800x800", *map_file(method, 800, 800, "--power=0.2")],
            [f"`{method}`, again at another power", *map_file(method, 800, 800, "--power=0.25")],
            [f"`{method}`, then 3840x2160", *map_file(method, 3840, 2160, "--power=0.2")],
        ]
    rows.append(["`network`, then 50 megapixels", *map_file("network", 8660, 5774, "--power=0.2")])
    seconds, _ = timing.process([sys.executable, "-m", "lowpowar_jax", "--help"], {})
    rows.append(["`--help`", f"{seconds:.1f}", "–"])
    return summary.table(["Whole command", "Seconds", "Peak memory (GB)"], rows)


def main(_: list[str]) -> None:
    print(warm_steps(), end="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        print(commands(Path(folder)))


if __name__ == "__main__":
    launch(main)
