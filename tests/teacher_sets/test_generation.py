"""`generate`, with stored samples standing in for the solver."""

import dataclasses
import json
import shutil
import signal
import threading
import time

import jax
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax import InputError, teacher, teacher_set
from lowpowar_jax._src.teacher_sets import paths, sources


def summary(output):
    return json.loads((output / "summary.json").read_text())


def test_it_returns_the_set_shows_progress_resumes_and_changes_no_setting(generate, replay, capsys):
    before = dict(jax.config.values), signal.getsignal(signal.SIGTERM)
    assert generate(limit=3).names == ("0.png", "1.png", "2.png")
    stored = generate(powers=np.array([0.4, 0.7, 0.4]), display=lp.Display())
    assert len(stored.names) == 9 and sorted(replay.solved) == list(range(9))
    assert (
        stored.powers.tolist() == pytest.approx([0.7, 0.4]) and stored.solver == teacher.Optimize()
    )
    for name in stored.names:
        assert stored.record(name).mappings.scale[0, 0] == stored.source(name)[24, 24, 0]
    said = capsys.readouterr()
    assert "6 of 9 images to solve" in said.err and "6/6" in said.err and not said.out
    assert (dict(jax.config.values), signal.getsignal(signal.SIGTERM)) == before


@pytest.mark.parametrize(
    "bad",
    [
        {"side": 8},
        {"side": 64.5},
        {"ratios": []},
        {"ratios": [0]},
        {"ratios": [[1], 2]},
        {"powers": 20},
        {"powers": "0.2"},
        {"powers": [float("nan")]},
        {"method": "network"},
        {"steps": 0},
        {"display": 7},
        {"limit": 0},
        {"memory_gb": float("nan")},
        {"cpu_threads": -1},
        {"join_timeout": 0},
        {"images": None},
        {"output": ""},
    ],
    ids=str,
)
def test_a_bad_argument_is_named_and_nothing_is_written(generate, output, bad):
    with pytest.raises(InputError, match=f"^{next(iter(bad))} must"):
        generate(**bad)
    assert not output.exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"side": 64}, "side is 48 there and 64 here"),
        ({"method": "paper"}, 'solver.type is "Optimize" there and "Paper" here'),
        ({"steps": 8}, "solver.steps is 7 there and 8"),
        ({"method": teacher.Optimize(steps=7, pull=0.5)}, "solver.pull is 0.125 there and 0.5"),
        ({"display": dataclasses.replace(lp.Display(), static_mw=1)}, "display.static_mw is"),
    ],
)
def test_a_name_takes_the_stored_solver_and_other_settings_are_refused(generate, change, message):
    solver = teacher.Optimize(steps=7, pull=0.125)
    generate(method=solver, limit=1)
    with pytest.raises(InputError, match=message):
        generate(**change)
    assert generate(limit=2).solver == generate(method="optimize", steps=7).solver == solver


def test_decoding_stays_one_batch_ahead(generate, replay, monkeypatch):
    ahead, fitted = [], sources.decode_square

    def counted(*arguments):
        ahead.append(len(ahead) + 1 - len(replay.solved))
        return fitted(*arguments)

    monkeypatch.setattr(sources, "decode_square", counted)
    generate()
    assert len(ahead) == 9 and max(ahead) <= 2 * replay.size


def test_threads_solve_side_by_side(generate, replay, monkeypatch):
    together, solve = threading.Barrier(3, timeout=60), type(replay).__call__
    monkeypatch.setattr(type(replay), "__call__", lambda *a: (together.wait(), solve(*a))[1])
    replay.threads = 3
    assert len(generate(limit=6).names) == 6


def test_an_interruption_waits_for_the_write_and_not_for_the_solver(
    generate, replay, output, monkeypatch, request
):
    # A shell starts a background job with this signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    release, write, solve = threading.Event(), paths.write, type(replay).__call__

    def interrupted_write(path, content):
        if path.endswith(".npz"):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.2)
        write(path, content)

    def endless_after_the_first(self, images):
        if images[0][24, 24, 0] > 0:
            assert release.wait(60)
        return solve(self, images)

    replay.size, replay.threads = 1, 2
    monkeypatch.setattr(paths, "write", interrupted_write)
    monkeypatch.setattr(type(replay), "__call__", endless_after_the_first)
    with pytest.raises(KeyboardInterrupt):
        generate()
    assert teacher_set.open(output).usable_names() == ("0.png",) and replay.solved == [0]
    release.set()


def test_diverged_samples_are_reported_on_every_run_and_left_out_of_the_means(
    generate, replay, images, output
):
    whole, ok = replay.samples, np.array([[True, False], [True, True]])
    replay.samples = whole._replace(ok=ok, jod=np.where(ok, whole.jod, np.nan))
    problems = []
    generate(limit=1, on_problem=problems.append)
    replay.samples = whole
    generate(on_problem=problems.append)
    assert problems == [f"{images}/0.png: 1 of 4 samples diverged"] * 2
    counts, rows = summary(output), summary(output)["backgrounds"]
    assert (counts["images"], counts["samples"], counts["diverged"]) == (9, 35, 1)
    assert [row["label"] for row in rows] == ["5:1", "dark"]
    np.testing.assert_allclose([row["jod"] for row in rows], whole.jod, atol=1e-5)


def test_a_broken_image_is_printed_and_a_set_of_none_is_refused(generate, images, output, capsys):
    (images / "0.png").write_bytes(b"\x89PNG")
    with pytest.raises(InputError, match="none of the images could be solved"):
        generate(limit=1, on_problem=None)
    assert f"error: {images}/0.png" in capsys.readouterr().err
    assert len(generate(on_problem=None).names) == 8 and summary(output)["skipped"] == ["0.png"]


def test_a_name_too_long_for_its_record_spoils_only_that_image(generate, images):
    (images / "4.png").rename(images / ("4" * 251 + ".png"))
    problems = []
    assert len(generate(on_problem=problems.append).names) == 8
    assert len(problems) == 1 and "too long" in problems[0]


def test_the_set_and_other_files_are_kept_apart(generate, images, caplog):
    names = generate(output=images / "set").names
    Image.new("RGB", (8, 6)).save(images / "set" / "quality.png")
    Image.new("RGB", (8, 6)).save(images / ".hidden.png")
    assert generate(output=images / "set").names == names
    assert "skipped 1 of 10 files: 1 hidden" in caplog.text
    with pytest.raises(InputError, match="must not contain the images"):
        generate(output=images)
    with pytest.raises(InputError, match="is not a teacher set, and holds"):
        generate(output=shutil.copytree(images / "sub", images.parent / "other"))
    with pytest.raises(InputError, match="absent: cannot list"):
        generate(images=images / "absent")
