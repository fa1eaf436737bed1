"""The store of traced programs must never give a stale or a damaged one."""

import importlib.metadata
import os
import time

import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax._src.mapping import methods, traced
from lowpowar_jax.teacher import Optimize


def is_traced(folder, name="double", environment=b"one", size=3, dtype=np.float32):
    traces, store = [], traced.Store(folder, environment)
    result = store.call(lambda x: traces.append(x) or 2 * x, name, np.ones(size, dtype))
    assert result.tolist() == [2] * size
    return bool(traces)


@pytest.mark.parametrize(
    "change", [{"name": "other"}, {"environment": b"two"}, {"size": 4}, {"dtype": np.int32}]
)
def test_a_program_is_reused_until_something_changes(tmp_path, change):
    assert is_traced(tmp_path) and not is_traced(tmp_path)
    assert is_traced(tmp_path, **change) and not is_traced(tmp_path, **change)


def test_a_damaged_or_misplaced_file_is_replaced(tmp_path):
    traced.Store(tmp_path, b"one").call(lambda x: 3 * x, "triple", np.ones(3, np.float32))
    (other,) = tmp_path.iterdir()
    assert is_traced(tmp_path)
    (path,) = set(tmp_path.iterdir()) - {other}
    sound = path.read_bytes()
    flipped = sound[:200] + bytes([sound[200] ^ 1]) + sound[201:]
    for damaged in (b"", sound[:32], sound[:-1], flipped, other.read_bytes()):
        path.write_bytes(damaged)
        assert is_traced(tmp_path) and not is_traced(tmp_path)


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    assert is_traced(tmp_path / "file") and is_traced(tmp_path / "file")


def test_the_environment_follows_the_source_the_libraries_and_the_settings(tmp_path, monkeypatch):
    def after_writing(name, text, seconds_after_import=-1):
        (tmp_path / name).write_text(text)
        os.utime(tmp_path / name, (0, traced.IMPORTED_AT + seconds_after_import))
        return traced.environment()

    monkeypatch.setattr(traced, "_SOURCE", tmp_path)
    seen = [after_writing(*file) for file in [("a.py", "1"), ("a.py", "2"), ("b.json", "2")]]
    assert traced.environment() == seen[-1]
    for setting in (jax.default_matmul_precision("highest"), jax.numpy_rank_promotion("warn")):
        with setting:
            seen.append(traced.environment())
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "0")
    seen.append(traced.environment())
    assert all(seen) and len(set(seen)) == len(seen)
    assert after_writing("a.py", "3", seconds_after_import=1) is None


def test_only_the_command_stores_and_each_solver_and_display_has_its_own_name(monkeypatch):
    names = []
    monkeypatch.setattr(traced, "IMPORTED_AT", time.time())
    monkeypatch.setattr(traced.Store, "call", lambda _, __, name: names.append(name) or [0] * 6)
    monkeypatch.setattr(methods, "_trace_and_solve", lambda *_: None)
    solve = methods._solve.__wrapped__  # Without conftest.py's memory.
    other_red = lp.Display(power_model=lp.display.OledPower(red_mw=231.54))
    with traced.storing():
        for display in (lp.Display(), lp.Display(peak_nits=361), other_red):
            assert solve(Optimize(), display) and solve(lp.teacher.Paper(), display)
        assert solve(Optimize(steps=3), lp.Display()) is None
        assert solve(Optimize(), lp.Display(power_model=lambda r, g, b: r + g + b)) is None
    assert solve(Optimize(), lp.Display()) is None
    assert len(set(names)) == 6
