"""The index that spares the command its tracing."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import lowpowar_jax as lp
from lowpowar_jax._src.cli.shortcut import executables, index, signatures
from lowpowar_jax._src.filters import fusion
from lowpowar_jax._src.render import power_budget
from tests import truth

PIXELS = lp.sample_image()[200:203, 200:205]
DISPLAY = lp.Display()
# Maps as each line of its input says, and then lists the modules that this took.
MAPPING = """
import contextlib, sys
from lowpowar_jax._src.cli.main import run
for line in sys.stdin:
    with contextlib.suppress(SystemExit):
        run(["map", *line.split()])
print(*sys.modules)
"""


@contextlib.contextmanager
def setting(name, value):
    before = jax.config.values[name]
    jax.config.update(name, value)
    compilation_cache.reset_cache()
    try:
        yield
    finally:
        jax.config.update(name, before)
        compilation_cache.reset_cache()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache that takes every program, for a package of one file."""
    (source := tmp_path / "source").mkdir()
    (source / "module.py").write_text("one = 1")
    monkeypatch.setattr(index, "_SOURCE", source)
    with (
        setting("jax_compilation_cache_dir", str(tmp_path / "cache")),
        setting("jax_persistent_cache_min_compile_time_secs", 0),
    ):
        yield tmp_path / "cache"


def is_traced(pixels=PIXELS, display=DISPLAY, total=0.0, scale=1):
    """Measures power as a new process would, and checks the answer."""
    traces = []

    def add_power(total, pixels, display):
        traces.append(display)
        return power_budget._add_power(total, pixels, display)

    jitted = jax.jit(add_power, static_argnames="display")
    with index.consulted():
        program = fusion.Program(power_budget._add_power, ("display",), jitted)
        first, second = (program(total, each, display) for each in (pixels, pixels[::-1] // 2))
    for found, each in ((first, pixels), (second, pixels // 2)):
        expected = total + scale * truth.milliwatts(each) * each.size / 3
        assert float(found) == pytest.approx(expected, rel=1e-3) and not found.committed
    assert fusion.CALLER.get() is None
    return bool(traces)


def test_a_call_is_traced_once_for_each_shape_type_and_static_value(cache):
    doubled = lp.display.OledPower(*(2 * mw for mw in dataclasses.astuple(lp.display.OledPower())))
    calls = [
        {},
        {"pixels": PIXELS[:2]},
        {"pixels": PIXELS.astype(np.uint16) * 257},
        {"total": np.float32(0)},
        {"display": lp.Display(power_model=doubled), "scale": 2},
    ]
    assert [is_traced(**call) for call in calls * 2] == [True] * 5 + [False] * 5
    assert not is_traced(255 - PIXELS, total=5.0)


def test_a_change_of_anything_around_the_call_is_noticed(cache, monkeypatch):
    assert is_traced() and not is_traced()
    (index._SOURCE / "module.py").write_text("one = 2")
    assert is_traced() and not is_traced()
    assert len(list(cache.rglob("*.npz"))) == 1
    for change in (
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true "),
        lambda patch: patch.setattr(importlib.metadata, "version", lambda _: "99"),
        lambda patch: patch.setattr(executables, "hardware", lambda: "another processor"),
    ):
        with monkeypatch.context() as patch:
            change(patch)
            assert is_traced()
    with setting("jax_enable_x64", True):
        assert is_traced(total=np.float32(0)) and not is_traced(total=np.float32(0))
    assert is_traced(total=np.float32(0)) and not is_traced()


def test_a_users_function_is_left_to_jax(cache):
    display = lp.Display(power_model=lambda *light: lp.display.OledPower()(*light))
    assert is_traced(display=display) and is_traced(display=display)
    assert not list(cache.rglob("*.npz"))


@pytest.mark.parametrize(
    "value",
    [np.zeros(2), {1}, print, functools.partial(is_traced), lp.teacher.Optimize(loss=lambda _: 0)],
)
def test_only_what_the_package_defines_is_spelt(value):
    with pytest.raises(TypeError):
        signatures.spelt(value)


@pytest.mark.parametrize("pattern", ["*.npz", "*-cache"])
@pytest.mark.filterwarnings("ignore:Error reading persistent")
def test_a_damaged_or_missing_file_costs_only_time(cache, pattern):
    is_traced()
    path = max(cache.rglob(pattern), key=lambda path: "power" in path.name)
    whole = path.read_bytes()
    flipped = whole[:300] + bytes([whole[300] ^ 1]) + whole[301:]
    for content in (b"", whole[: len(whole) // 2], flipped):
        path.write_bytes(content)
        assert is_traced()
    path.unlink()
    assert is_traced() and not is_traced()


def test_an_entry_is_never_unpickled(cache):
    class Touch:
        def __reduce__(self):
            return Path.touch, (cache / "touched",)

    is_traced()
    np.savez(next(cache.rglob("*.npz")), np.array([Touch()]))
    assert is_traced() and not (cache / "touched").exists()


def test_an_index_that_cannot_be_written_is_borne_in_silence(cache, capfd):
    cache.mkdir()
    (cache / "lowpowar_index").touch()
    assert is_traced() and is_traced()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("jax_enable_compilation_cache", False),
        ("jax_persistent_cache_min_compile_time_secs", 100),
        ("jax_persistent_cache_min_entry_size_bytes", 10**9),
        ("jax_debug_nans", True),
    ],
)
def test_the_settings_of_jax_hold(cache, name, value):
    with setting(name, value):
        assert is_traced() and is_traced()
    assert not list(cache.rglob("*.npz"))


def test_a_repeated_command_traces_nothing_and_gives_the_same_pixels(tmp_path):
    """Tracing the student needs Flax, and tracing the teacher Optax."""
    photo, options = lp.sample_image()[::8, ::8], ["network", "optimize"]
    lp.write_image(tmp_path / "a.png", photo[:50])
    lp.write_image(tmp_path / "b.png", photo)

    def modules(flags):
        lines = "\n".join(f"{flags} --method={name} --output={name}.png" for name in options)
        run = subprocess.run(
            [sys.executable, "-c", MAPPING],
            input=lines,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(Path(lp.__file__).parents[1])},
            capture_output=True,
            text=True,
        )
        assert all(
            line.startswith((*options, "a.png", "b.png")) for line in run.stderr.splitlines()
        )
        return set(run.stdout.split())

    modules("a.png --restore_color=1")
    repeated = modules("b.png --restore_color=0.5 --power=0.35 --ratio=10")
    assert "jax" in repeated and not repeated & {"flax", "optax"}
    for name in options:
        expected = lp.tone_map(
            photo, 0.35, background_nits=[36] * 3, method=name, restore_color=0.5
        )
        np.testing.assert_array_equal(lp.read_image(tmp_path / f"{name}.png"), expected.image)
