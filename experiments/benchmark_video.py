"""Measures video: flicker and quality beside other methods, lossy files' excess, speed, memory.

    python experiments/benchmark_video.py --clips=FOLDER

It adds scrolling and pop-up clips of its own, prints Markdown, and runs on Linux and macOS.
"""

import contextlib
import functools
import io
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import clips
import numpy as np
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli import map_command, options
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.formats import video as video_files
from lowpowar_jax._src.metrics import cvvdp_video, pairs

_PARTS = ["flicker", "files", "memory"]
_CLIPS = flags.DEFINE_string("clips", None, "A folder of videos to measure as well.")
_FRAMES = flags.DEFINE_integer("frames", 120, "Frames to take from each video.", lower_bound=2)
_PART = flags.DEFINE_multi_enum("part", _PARTS, _PARTS, "What to measure.")
_QUICK = flags.DEFINE_bool("quick", False, "Use a few tiny frames, to check that it runs.")
_COLOR = flags.DEFINE_float("restore_color", 0, "As for `lowpowar map`, but not dimming.", 0, 1)
_POWER, _NITS, _RATE = 0.2, 12.0, 30.0
_METHODS = ["`video`", "Network, frame by frame", "Uniform dimming"]

Clips = dict[str, Iterable[np.ndarray]]


def main(arguments: list[str]) -> None:
    if arguments:
        raise InputError("usage: benchmark_video.py --clips=FOLDER; see --help")
    side, count = (96, 8) if _QUICK.value else (600, 40)
    given = _find(_CLIPS.value)
    with tempfile.TemporaryDirectory() as scratch:
        if "flicker" in _PART.value:
            _flicker(given, side, count)
        if "files" in _PART.value:
            fitted = {
                path.name: (fitting.cover(f, side, side) for f in _read(path)) for path in given
            }
            _files(
                {**fitted, "scrolling": clips.scrolling("screen", 3 * count, side)},
                Path(scratch),
                side,
            )
        if "memory" in _PART.value:
            _memory(Path(scratch), side, 3 * count // 4)


def _find(folder: str | None) -> list[Path]:
    if folder is None:
        return []
    paths = sorted(filter(video_files.is_clip, Path(folder).glob("[!.]*")))
    if not paths:
        raise InputError(f"--clips={folder}: is not a folder with videos in it")
    return paths


def _read(path: Path) -> Iterator[np.ndarray]:
    with video_files.reading(path) as clip:
        yield from (frame.rgb for frame in itertools.islice(clip, _FRAMES.value))


def _cases(
    given: list[Path], side: int, count: int
) -> Iterator[tuple[str, list[np.ndarray], list[float], float]]:
    """Yields each clip's name, frames, background luminances and rate."""
    for path in given:
        with video_files.reading(path) as clip:
            rate = float(clip.rate)
        frames = list(_read(path))
        yield path.name, frames, [_NITS] * len(frames), rate
    for theme, look in (("screen", "dark"), ("page", "light")):
        for name, make in (("scrolling", clips.scrolling), ("pop-up", clips.pop_up)):
            yield f"{name}, {look}", list(make(theme, count, side)), [_NITS] * count, _RATE
    held = list(clips.scrolling("screen", 1, side)) * count
    yield "light drifts, 12 to 120 nits", held, np.geomspace(12, 120, count).tolist(), _RATE


def _flicker(given: list[Path], side: int, count: int) -> None:
    step_rows, jod_rows = [], []
    for name, frames, nits, rate in _cases(given, side, count):
        outputs, used = _mapped(frames, nits)
        steps = [
            [measure(output[index], output[index + 1]) for output in outputs]
            for index, pair in enumerate(itertools.pairwise(frames))
            if (measure := clips.flicker(*pair))
        ]
        cells = [f"{column.max()} ({np.sum(column > 1)})" for column in np.array(steps).T]
        budget = f"{np.mean(used):.1%}, {max(used):.2%}"
        step_rows.append([name, f"{len(steps)} of {len(used) - 1}", *(cells or ["–"] * 3), budget])
        jod_rows.append([name, *(f"{_jod(output, frames, nits, rate):.3f}" for output in outputs)])
    _table(
        f"Largest step of a still pixel, in code values, at {_POWER:.0%} power "
        "(in brackets, frames with a step above 1)",
        ["Clip", "Frames measured", *_METHODS, "Budget used: mean, most"],
        step_rows,
    )
    _table("`video_jod` over the background, against the original", ["Clip", *_METHODS], jod_rows)


def _mapped(
    frames: list[np.ndarray], background: list[float]
) -> tuple[list[Sequence[np.ndarray]], list[float]]:
    """Returns each method's frames, and the share of each frame's budget that `video` used."""
    weights, state, outputs, used = lp.load_weights(), lp.video.init(frames[0].shape), [], []
    for frame, nits in zip(frames, background, strict=True):
        mapped, state = lp.video.update(
            weights, state, frame, _POWER, nits, restore_color=_COLOR.value
        )
        used.append(float(state.dynamic_mw / state.budget_mw) if state.budget_mw else 1.0)
        singly = (
            lp.tone_map(
                frame, _POWER, background_nits=nits, method=method, restore_color=color
            ).image
            for method, color in (("network", _COLOR.value), ("uniform", 0))
        )
        outputs.append([np.asarray(mapped), *singly])
    return list(zip(*outputs, strict=True)), used


def _jod(
    shown: Sequence[np.ndarray], frames: list[np.ndarray], background: list[float], rate: float
) -> float:
    display = lp.Display()
    seen = map(functools.partial(pairs.as_seen, display=display), shown, frames, background)
    return cvvdp_video.streamed_jod(seen, rate, display.pixels_per_degree)


def _files(cases: Clips, scratch: Path, side: int) -> None:
    source, rows = scratch / "in.mp4", []
    clips.write(source, clips.scrolling("screen", 2, side))
    _map(source, scratch / "compile.mp4")
    for name, frames in cases.items():
        clips.write(source, frames)
        (lossy, lossy_rate), (_, exact_rate) = (
            _map(source, scratch / f"out{x}") for x in (".mp4", ".mkv")
        )
        over = f"{lossy['file_frames_over']} of {lossy['frames']}"
        excess = f"{lossy['file_excess']:.2%} ({lossy['file_excess_mw']:.2f} mW)"
        rows.append([name, f"{lossy_rate:.0f}", f"{exact_rate:.0f}", over, excess])
    _table(
        f"`lowpowar map` at {side}x{side} from H.264, once compiled; .mp4 includes reading it back",
        ["Clip", "Frames a second, .mp4", ".mkv", ".mp4 frames over budget", "Largest excess"],
        rows,
    )


def _map(source: Path, output: Path) -> tuple[dict[str, Any], float]:
    """Runs the command here, and returns its report and its frames a second."""
    values = options.define("map")
    chosen = f"--power={_POWER}", f"--restore_color={_COLOR.value}", "--json"
    arguments = values(["map", str(source), f"--output={output}", *chosen])
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()) as report:
        if map_command.run(arguments[1:], values):
            raise InputError("the command failed")
    record = json.loads(report.getvalue())
    return record, record["frames"] / (time.perf_counter() - start)


def _memory(scratch: Path, side: int, count: int) -> None:
    rows: list[list[str]] = []
    for length in (count, 10 * count):
        source = scratch / f"{length}.mp4"
        clips.write(source, clips.scrolling("screen", length, side))
        if not rows:  # Compiling takes more memory than mapping, so this fills the cache.
            _map(source, scratch / "compile.mp4")
        rows.append([str(length), f"{_peak_megabytes(source, scratch / 'out.mp4'):.0f}"])
    _table(f"Memory at {side}x{side}", ["Frames", "Peak resident MB"], rows)


def _peak_megabytes(source: Path, output: Path) -> float:
    # Linux starts a child's peak at its parent's size, so a small process stands in between.
    parent = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = ["-m", "lowpowar_jax", "map", os.fspath(source), f"--output={output}", "--json"]
    peak = subprocess.check_output([sys.executable, "-c", parent, sys.executable, *command])
    return int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6


def _table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"{caption}:\n\n{summary.table(header, rows)}\n", flush=True)


if __name__ == "__main__":
    launch(main)
