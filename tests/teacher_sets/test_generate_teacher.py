"""The script and the real solver, on a set that version 0.1.0 left half finished."""

import contextlib
import json
import os
import re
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
from lowpowar_jax._src.teacher_sets import batching, manifest
from tests import scripts

RELEASED = Path(__file__).parents[1] / "data" / "formats_v1" / "half_finished_set"
NAMES = ("a.png", "b/c.png", "b/d.jpg", "e.png", "f.png")
PATIENCE = 900
# Programs that are compiled differently round differently, and the solver amplifies that.
TOLERANCE = 0.005
# Of the first three images, host 0 has one left and host 1 has none. A record stands in for it.
POD_HOST = """
import sys
from unittest import mock
import jax
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_cpu_collectives_implementation", None)
service, coordinator, index = sys.argv[1], sys.argv[2] or None, int(sys.argv[3])
jax.distributed.initialize(
    service, 2, index, cluster_detection_method="deactivate", coordinator_bind_address=service
)
from lowpowar_jax import teacher_set
from lowpowar_jax._src.teacher_sets import batching, set_summary
solved = [teacher_set.open("set").record("a.png")]
program = mock.Mock(devices=1, per_device=1, threads=1, size=1, return_value=solved)
batching.plan, set_summary.plot = lambda *_: program, lambda _: b""
grid = {"side": 32, "ratios": [3, float("inf")], "powers": [0.8, 0.6], "limit": 3}
teacher_set.generate("images", "set", coordinator=coordinator, hosts=2, host_index=index, **grid)
"""


def command(folder, **changes):
    """Copies the set to `folder`, and returns the flags that began it."""
    shutil.copytree(RELEASED, folder, dirs_exist_ok=True)
    manifest, images = folder / "set" / "manifest.json", str(folder / "images")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"images": images} | changes))
    where = [f"--images={images}", f"--output={folder}/set"]
    return ["generate_teacher", *where, "--side=32", "--ratios=3,inf", "--powers=0.8,0.6"]


@pytest.fixture(scope="module")
def resumed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("resumed")
    arguments = command(folder)
    before = {path: path.read_bytes() for path in (folder / "set").rglob("*") if path.is_file()}
    done = scripts.call(*arguments, "--cpu_devices=1")
    assert "3 of 5 images to solve" in done.stderr and "5 images, 20 samples" in done.stdout
    assert all(path.read_bytes() == content for path, content in before.items())
    return folder / "set"


@pytest.fixture
def start():
    with contextlib.ExitStack() as stack:

        def start(*arguments, **variables):
            environment = os.environ | {"JAX_PLATFORMS": "cpu"} | variables
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            child = subprocess.Popen(scripts.command(*arguments), env=environment, **pipes)
            stack.enter_context(child)
            stack.callback(child.kill)
            return child

        yield start


def finish(child, status):
    errors = child.communicate(timeout=PATIENCE)[1]
    assert child.returncode == status and "Traceback" not in errors, errors
    return errors


def wait_until(condition, child):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert child.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


def assert_same_as_alone(output):
    stored = teacher_set.open(output)
    assert stored.names == NAMES and stored.background_nits.tolist() == [120, 0]
    for name in NAMES[2:]:
        samples, light = stored.record(name), coding.decode(stored.source(name))
        assert samples.ok.all() and np.allclose(samples.power, stored.powers, rtol=0.02)
        for index, nits in enumerate(stored.background_nits):
            alone = teacher.solve(light, teacher.stages([0.8, 0.6]), nits, solver=stored.solver)
            for got, expected in zip(samples.mapping(index), alone.mappings, strict=True):
                np.testing.assert_allclose(got, np.asarray(expected)[[1, 3]], rtol=TOLERANCE)


def test_it_ends_as_the_release_would_have_ended_it(resumed):
    ours, theirs = teacher_set.open(resumed), teacher_set.open(RELEASED / "finished")
    assert ours.solver == theirs.solver and ours.names == theirs.names
    for name in NAMES:
        pair = ours.record(name), theirs.record(name)
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=TOLERANCE), *pair)


def test_a_released_set_that_moved_keeps_its_solver_in_todays_version(tmp_path):
    arguments = command(tmp_path, images=str(tmp_path / "before"))
    solver = teacher_set.open(tmp_path / "set").solver
    scripts.call(*arguments, "--limit=2")
    assert json.loads((tmp_path / "set" / "manifest.json").read_text())["version"] == 5
    stored = teacher_set.open(tmp_path / "set")
    assert stored.solver == solver and stored.usable_names() == NAMES[:2]


def test_one_device_matches_solving_alone_and_is_summarized(resumed):
    assert_same_as_alone(resumed)
    stored = teacher_set.open(resumed)
    summary = json.loads((resumed / "summary.json").read_text())
    assert (summary["images"], summary["samples"], summary["skipped"]) == (5, 20, [])
    mean = np.mean([stored.record(name).jod for name in NAMES], axis=0)
    np.testing.assert_allclose([row["jod"] for row in summary["backgrounds"]], mean, atol=1e-4)
    pytest.importorskip("matplotlib")
    with Image.open(resumed / "quality.png") as plot:
        assert np.asarray(plot).std() > 0


def test_the_estimate_of_memory_is_generous_but_not_wild(resumed):
    settings = manifest.read(str(resumed)).settings
    needed = batching.build(settings, tuple(jax.local_devices()), 1, False).bytes_a_device
    assert needed < batching.estimated_bytes(settings, False) < 5 * needed


def test_a_job_array_gives_the_same_bits_and_a_later_task_compiles_nothing(
    start, resumed, tmp_path
):
    tasks, summary = [*command(tmp_path), "--hosts=2"], tmp_path / "set" / "summary.json"
    said = finish(start(*tasks, "--host_index=1", JAX_LOG_COMPILES="1"), status=0)
    assert "host 1: compiling" in said and "waits for other tasks" in said and not summary.exists()
    assert said.count("cache hit for") == said.count("Finished XLA compilation")
    assert len(set(re.findall(r"cache hit for .* with key '(.*)'", said))) == 1
    assert "host 0: the set is whole" in scripts.call(*tasks, "--host_index=0").stderr
    for name in ("summary.json", *(f"records/{name}.npz" for name in NAMES)):
        assert (tmp_path / "set" / name).read_bytes() == (resumed / name).read_bytes()


@pytest.mark.parametrize("coordinated", [True, False])
def test_a_host_with_nothing_to_solve_lets_the_others_start(coordinated, port, tmp_path):
    """Like a TPU pod's, the CPU backend under `jax.distributed` waits for all its processes."""
    command(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        own = f"127.0.0.1:{probe.getsockname()[1]}" * coordinated
    with contextlib.ExitStack() as stack:
        hosts = []
        for index in "01":
            host = [sys.executable, "-c", POD_HOST, f"127.0.0.1:{port}", own, index]
            environment = os.environ | {"PYTHONPATH": str(scripts.EXPERIMENTS.parent)}
            hosts.append(stack.enter_context(subprocess.Popen(host, cwd=tmp_path, env=environment)))
            stack.callback(hosts[-1].kill)
        assert [host.wait(100) for host in hosts] == [0, 0]
    assert teacher_set.open(tmp_path / "set").names == NAMES[:3]


def test_four_devices_match_and_carry_on_past_a_broken_image(start, tmp_path):
    arguments = command(tmp_path, measure=False)
    (tmp_path / "images/b/broken.png").write_bytes((tmp_path / "images/a.png").read_bytes()[:60])
    said = finish(start(*arguments, "--nomeasure", JAX_NUM_CPU_DEVICES="4"), status=1)
    assert "4 cpu devices" in said and f"error: {tmp_path}/images/b/broken.png" in said
    assert json.loads((tmp_path / "set/summary.json").read_text())["skipped"] == ["b/broken.png"]
    assert np.isnan(teacher_set.open(tmp_path / "set").record("f.png").jod).all()
    assert_same_as_alone(tmp_path / "set")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes and SIGKILL")
def test_a_killed_host_stops_its_peer_and_the_rest_is_resumed_bit_for_bit(
    start, resumed, port, tmp_path
):
    arguments, records = command(tmp_path), tmp_path / "set" / "records"
    # A pipe in place of an image holds host 0 there. Host 1 has nothing to solve, and waits.
    (tmp_path / "images" / "f.png").unlink()
    os.mkfifo(tmp_path / "images" / "f.png")
    shutil.copy(resumed / "records" / "e.png.npz", records)
    cluster = [*arguments, f"--coordinator=127.0.0.1:{port}", "--hosts=2"]
    first, second = (start(*cluster, f"--host_index={index}") for index in (0, 1))
    wait_until((records / "b" / "d.jpg.npz").exists, first)
    second.kill()
    finish(second, -signal.SIGKILL)
    lines = [
        line for line in finish(first, 1).splitlines() if line and not line.startswith("host 0")
    ]
    assert lines == ["error: host 1 has stopped. Run the same command again to resume"]

    (tmp_path / "images" / "f.png").unlink()
    shutil.copy(RELEASED / "images" / "f.png", tmp_path / "images")
    # What a kill in mid-write and a power cut would leave.
    (records / ".partial-0123.npz").write_bytes(b"PK")
    (records / "e.png.npz").write_bytes((records / "e.png.npz").read_bytes()[:500])
    kept = [records / f"{name}.npz" for name in NAMES[:3]]
    before = [(path.stat().st_ino, path.stat().st_mtime_ns) for path in kept]
    said = scripts.call(*arguments, "--cpu_devices=2").stderr
    assert "2 of 5 images to solve" in said and "x 2 images" in said
    assert [(path.stat().st_ino, path.stat().st_mtime_ns) for path in kept] == before
    again, whole = teacher_set.open(tmp_path / "set"), teacher_set.open(resumed)
    assert again.names == NAMES
    for name in NAMES:
        jax.tree.map(np.testing.assert_array_equal, again.record(name), whole.record(name))


def test_a_waiting_host_stops_at_sigterm(start, port, tmp_path):
    with socket.create_server(("127.0.0.1", port)) as silent:
        cluster = f"--coordinator=127.0.0.1:{port}", "--hosts=2", "--host_index=1"
        child = start(*command(tmp_path), *cluster)
        silent.settimeout(PATIENCE)
        with silent.accept()[0]:
            child.terminate()
            assert finish(child, 130) == "error: interrupted\n"


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--steps=5", "solver.steps is 10 there and 5 here"),
        ("--method=paper", 'Optimize" there and "Paper" here'),
        ("--powers=20", "--powers must be above 0 and at most 1"),
        ("--ratios=3;10", "--ratios must be numbers"),
        ("--memory_gb=0", "--memory_gb must be a number above 0"),
        (f"--flagfile={scripts.EXPERIMENTS}/flags/teacher_quick.flags", "side is 32 there and 64"),
    ],
)
def test_a_refusal_is_one_line(tmp_path, flag, message):
    (line,) = scripts.call(*command(tmp_path), flag, status=1).stderr.splitlines()
    assert message in line
