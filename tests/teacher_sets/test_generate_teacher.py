"""Runs the generator as a user would. All the runs share one compilation cache."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image

from lowpowar_jax import teacher, teacher_set
from lowpowar_jax._src.light import coding

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
NAMES = ("a.png", "b/c.png", "b/d.jpg", "e.png", "f.png")
QUICK = [f"--flagfile={EXPERIMENTS}/flags/teacher_quick.flags", "--side=32", "--limit=9"]
PATIENCE = 900
# Programs that are compiled differently round differently, and the solver amplifies that.
TOLERANCE = 0.005


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    (folder / "b").mkdir()
    random = np.random.default_rng(0)
    for index, name in enumerate(NAMES):
        coarse = Image.fromarray(random.integers(0, 256, (6, 6, 3), np.uint8))
        coarse.resize((40, 30 + 5 * index), Image.Resampling.BICUBIC).save(folder / name)
    return folder


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    cache = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}
    inherited = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    environment = cache | inherited | {"JAX_PLATFORMS": "cpu"}
    environment.pop("JAX_COORDINATOR_BIND_ADDRESS", None)
    with contextlib.ExitStack() as stack:

        def start(images, output, *flags):
            where = [f"--images={images}", f"--output={output}", "--ratios=3,inf"]
            command = [sys.executable, EXPERIMENTS / "generate_teacher.py", *QUICK, *where, *flags]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
            child = stack.enter_context(
                subprocess.Popen(command, env=environment, text=True, **pipes)
            )
            stack.callback(child.kill)
            return child

        yield start


def finish(child, status=0):
    output, errors = child.communicate(timeout=PATIENCE)
    assert child.returncode == status and "Traceback" not in errors, errors
    return output + errors


@pytest.fixture(scope="module")
def one_device(start, images, tmp_path_factory):
    output = tmp_path_factory.mktemp("set")
    finish(start(images, output, "--cpu_devices=1"))
    return output


def assert_same_as_alone(output):
    stored = teacher_set.open(output)
    assert stored.names == NAMES and stored.background_nits.tolist() == [120, 0]
    for name in NAMES:
        samples, light = stored.record(name), coding.decode(stored.source(name))
        assert samples.ok.all() and np.allclose(samples.power, stored.powers, rtol=0.02)
        for index, nits in enumerate(stored.background_nits):
            alone = teacher.solve(light, teacher.stages([0.8, 0.6]), nits, solver=stored.solver)
            for got, expected in zip(samples.mapping(index), alone.mappings, strict=True):
                np.testing.assert_allclose(got, np.asarray(expected)[[1, 3]], rtol=TOLERANCE)


def test_one_device_matches_solving_alone_and_is_summarized(one_device):
    assert_same_as_alone(one_device)
    stored = teacher_set.open(one_device)
    summary = json.loads((one_device / "summary.json").read_text())
    assert (summary["images"], summary["samples"], summary["skipped"]) == (5, 20, [])
    mean = np.mean([stored.record(name).jod for name in NAMES], axis=0)
    np.testing.assert_allclose([row["jod"] for row in summary["backgrounds"]], mean, atol=1e-4)
    pytest.importorskip("matplotlib")
    with Image.open(one_device / "quality.png") as plot:
        assert np.asarray(plot).std() > 0


def test_four_devices_match_and_carry_on_past_a_broken_image(start, images, tmp_path):
    images = shutil.copytree(images, tmp_path / "images")
    (images / "b" / "broken.png").write_bytes((images / "a.png").read_bytes()[:60])
    said = finish(start(images, tmp_path / "set", "--cpu_devices=4"), status=1)
    assert "4 cpu devices" in said and f"error: {images}/b/broken.png" in said
    assert json.loads((tmp_path / "set/summary.json").read_text())["skipped"] == ["b/broken.png"]
    assert_same_as_alone(tmp_path / "set")


def test_two_processes_share_the_work_and_match(start, images, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        flags = [f"--coordinator=127.0.0.1:{probe.getsockname()[1]}", "--hosts=2", "--nomeasure"]
    hosts = [
        start(images, tmp_path, *flags, "--cpu_devices=2", f"--host_index={i}") for i in (0, 1)
    ]
    first, second = map(finish, hosts)
    assert "host 0: 3 of 3" in first and "host 1: 2 of 2" in second
    assert "5 images, 20 samples" in first
    assert np.isnan(teacher_set.open(tmp_path).record("a.png").jod).all()
    assert_same_as_alone(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes and SIGKILL")
def test_after_sigkill_other_devices_finish_only_what_is_missing(
    start, images, one_device, tmp_path
):
    copies, output = shutil.copytree(images, tmp_path / "images"), tmp_path / "set"
    # A pipe in place of the fourth image holds the run there until it is killed.
    (copies / "e.png").unlink()
    os.mkfifo(copies / "e.png")
    child, deadline = start(copies, output, "--cpu_devices=1"), time.monotonic() + PATIENCE
    *kept, torn = (output / "records" / f"{name}.npz" for name in NAMES[:3])
    while not torn.exists():
        assert child.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    child.kill()
    finish(child, -signal.SIGKILL)

    (copies / "e.png").unlink()
    shutil.copy(images / "e.png", copies)
    # What a kill in mid-write and a power cut would leave.
    (output / "records" / ".partial-0123.npz").write_bytes(b"PK")
    torn.write_bytes(torn.read_bytes()[:500])
    before = [(path.stat().st_ino, path.stat().st_mtime_ns) for path in kept]
    assert "3 of 5 images to solve" in finish(start(copies, output, "--cpu_devices=4"))
    assert [(path.stat().st_ino, path.stat().st_mtime_ns) for path in kept] == before

    resumed, whole = teacher_set.open(output), teacher_set.open(one_device)
    assert resumed.names == NAMES
    for name in NAMES:
        pair = resumed.record(name), whole.record(name)
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=TOLERANCE), *pair)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--steps=5", "solver.steps is 4 there and 5 here"),
        ("--powers=20", "--powers must be above 0 and at most 1"),
        ("--ratios=3;10", "--ratios must be numbers"),
    ],
)
def test_a_refusal_is_one_line(start, images, one_device, flag, message):
    (line,) = finish(start(images, one_device, flag), status=1).splitlines()
    assert message in line
