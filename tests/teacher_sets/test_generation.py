"""The generator's parts, with stored samples standing in for the solver."""

import dataclasses
import shutil
import types
from pathlib import Path

import fsspec
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from etils import epath
from fsspec.implementations.memory import MemoryFileSystem
from PIL import Image

from lowpowar_jax import InputError, teacher, teacher_set
from lowpowar_jax._src.teacher_sets import (
    batching,
    filling,
    manifest,
    multihost,
    operation_count,
    paths,
    set_summary,
)

STORED = Path(__file__).parents[1] / "data" / "formats_v1" / "teacher_set"
SETTINGS = manifest.read(epath.Path(STORED))[0]
SAMPLES = teacher_set.open(STORED).record("waves/one.png")


class Replay:
    size = 2

    def __init__(self, samples=SAMPLES):
        self.samples, self.solved = samples, 0

    def __call__(self, images):
        self.solved += len(images)
        return [self.samples] * len(images)


@pytest.fixture
def job(tmp_path):
    (tmp_path / "images").mkdir()
    for index in range(9):
        Image.new("RGB", (8, 6), (index, 90, 200)).save(tmp_path / "images" / f"{index}.png")
    return filling.Job(epath.Path(tmp_path / "images"), epath.Path(tmp_path / "set"), SETTINGS)


def fill(job, program):
    problems = []
    filling.claim(job)
    left = filling.missing(job, filling.find_images(job), problems.append)
    assert sorted(filling.solve(job, left, program, problems.append)) == left
    return problems


def test_decoding_stays_one_batch_ahead(job):
    taken = []
    names = (taken.append(name) or name for name in filling.find_images(job))
    for done, _ in enumerate(filling.solve(job, names, Replay(), pytest.fail)):
        assert len(taken) == min((done // 2 + 2) * Replay.size, 9)


def test_diverged_samples_are_reported_on_every_run_and_left_out_of_the_means(job):
    ok = np.array([[True, False], [True, True]])
    spoilt = SAMPLES._replace(ok=ok, jod=np.where(ok, SAMPLES.jod, np.nan))
    filling.claim(job)
    problems = []
    list(filling.solve(job, ["3.png"], Replay(spoilt), problems.append))
    assert problems == fill(job, Replay()) == [f"{job.images}/3.png: 1 of 4 samples diverged"]
    summary = set_summary.summarize(job.output, pytest.fail)
    assert (summary["images"], summary["samples"], summary["diverged"]) == (9, 35, 1)
    assert [row["label"] for row in summary["backgrounds"]] == ["5:1", "dark"]
    np.testing.assert_allclose(
        [row["jod"] for row in summary["backgrounds"]], SAMPLES.jod, atol=1e-5
    )


def test_a_name_too_long_for_its_record_spoils_only_that_image(job):
    (job.images / "4.png").rename(job.images / ("4" * 251 + ".png"))
    (problem,) = fill(job, Replay())
    assert "too long" in problem and len(teacher_set.open(job.output).names) == 8


def test_a_changed_image_is_reported_and_its_record_kept(job):
    fill(job, Replay())
    Image.new("RGB", (8, 6)).save(job.images / "2.png")
    (problem,) = fill(job, again := Replay())
    assert "2.png: has changed" in problem and again.solved == 0


def test_images_may_move_but_not_be_swapped_for_others(job, tmp_path):
    fill(job, Replay())
    moved = job._replace(images=job.images.rename(tmp_path / "moved"))
    assert fill(moved, again := Replay()) == [] and again.solved == 0
    assert teacher_set.open(job.output).source("2.png")[24, 24].tolist() == [2, 90, 200]
    shutil.copytree(moved.images, job.images)
    Image.new("RGB", (8, 6)).save(job.images / "2.png")
    with pytest.raises(InputError, match=r"does not hold the same 2\.png"):
        filling.claim(job)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"side": 64}, "side is 48 there and 64 here"),
        ({"solver": teacher.Paper()}, 'solver.type is "Optimize" there and "Paper" here'),
        (
            {"solver": dataclasses.replace(SETTINGS.solver, steps=8)},
            "solver.steps is 7 there and 8",
        ),
        ({"display": dataclasses.replace(SETTINGS.display, static_mw=1)}, "display.static_mw is"),
    ],
)
def test_other_settings_are_refused_by_name(job, change, message):
    filling.claim(job)
    with pytest.raises(InputError, match=message):
        filling.claim(job._replace(settings=dataclasses.replace(SETTINGS, **change)))
    assert manifest.read(job.output)[0] == SETTINGS


def test_the_set_and_other_files_are_kept_apart(job):
    inside = job._replace(output=job.images / "set")
    fill(inside, Replay())
    Image.new("RGB", (8, 6)).save(inside.output / "quality.png")
    Image.new("RGB", (8, 6)).save(job.images / ".hidden.png")
    assert filling.find_images(inside) == [f"{index}.png" for index in range(9)]
    with pytest.raises(InputError, match="must not contain --images"):
        filling.find_images(job._replace(output=job.images))
    with pytest.raises(InputError, match="is not a teacher set, and holds"):
        filling.claim(job._replace(output=job.images))
    with pytest.raises(InputError, match="absent: cannot list"):
        filling.find_images(job._replace(images=job.images / "absent"))


class Bucket(MemoryFileSystem):
    """In memory, and like the real drivers it lists paths without their scheme."""

    cachable = False

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("gs://"))


def test_images_and_sets_may_live_in_a_bucket(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Bucket, "store", {})
    monkeypatch.setattr(Bucket, "pseudo_dirs", [""])
    monkeypatch.setattr(epath.gpath, "_is_tf_installed", lambda: False)
    monkeypatch.setattr(fsspec, "filesystem", lambda *_, **__: Bucket())
    Bucket().pipe("gs://mock/in/a/one.png", (STORED / "images/waves/one.png").read_bytes())
    folders = map(paths.absolute, ["gs://mock/in", "gs://mock/set"])
    assert fill(filling.Job(*folders, SETTINGS), Replay()) == []
    stored = teacher_set.open("gs://mock/set")
    assert stored.names == ("a/one.png",) and not list(tmp_path.iterdir())
    expected = teacher_set.open(STORED).source("waves/one.png")
    np.testing.assert_array_equal(stored.source("a/one.png"), expected)
    with pytest.raises(InputError, match="must be a local path, or start with gs://"):
        teacher_set.open("unheard://mock/set")


@pytest.mark.parametrize(
    ("platform", "count", "memory_gb", "expected"),
    [
        ("gpu", 200, 31, (4, 10, True)),
        ("gpu", 9, 31, (4, 3, True)),
        ("gpu", 200, 2, (4, 1, False)),
        ("cpu", 200, 31, (4, 1, False)),
        ("cpu", 200, 2.5, (2, 1, False)),
    ],
)
def test_the_batch_follows_the_platform_and_the_budget(
    monkeypatch, platform, count, memory_gb, expected
):
    def build(_, devices, per_device, vectorize):
        shape, needed = (len(devices), per_device, vectorize), 3 * per_device if vectorize else 1
        return types.SimpleNamespace(shape=shape, bytes_a_device=needed * 1e9)

    monkeypatch.setattr(
        jax, "local_devices", lambda: [types.SimpleNamespace(platform=platform)] * 4
    )
    monkeypatch.setattr(batching, "build", build)
    assert batching.plan(SETTINGS, count, memory_gb, platform != "cpu").shape == expected
    with pytest.raises(InputError, match="too small: one image needs 1"):
        batching.plan(SETTINGS, count, 0.5, platform != "cpu")


def test_a_cluster_is_looked_for_only_on_request(monkeypatch):
    calls = []
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **options: calls.append(options))
    multihost.join(None, None, None, False)
    multihost.join("127.0.0.1:9", 2, 0, False)
    multihost.join(None, None, None, True)
    assert [(c["cluster_detection_method"], c["coordinator_bind_address"]) for c in calls] == [
        ("deactivate", "127.0.0.1:9"),
        (None, None),
    ]


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ((None, 2, 0, False), "go together"),
        (("127.0.0.1", 2, 0, False), "must be HOST:PORT"),
        (("127.0.0.1:9", 2, 2, False), "from 0 to 1"),
        ((None, 2, None, True), "replaces"),
    ],
)
def test_bad_host_flags_are_named(cluster, message):
    with pytest.raises(InputError, match=message):
        multihost.check(*cluster)


def test_the_cost_counts_every_pass_of_nested_loops():
    @jax.jit
    def inner(x):
        return jax.lax.fori_loop(0, 7, lambda _, y: jnp.exp(y @ y), x)

    def step(x, _):
        return jax.lax.cond(x[0, 0] > 0, inner, lambda y: y, x), None

    flops, transcendentals = operation_count.operations(
        lambda x: jax.lax.scan(step, x, length=5)[0], np.ones((64, 64), np.float32)
    )
    assert flops == pytest.approx(5 * 7 * 2 * 64**3, rel=1e-3)
    assert transcendentals == 5 * 7 * 64**2
