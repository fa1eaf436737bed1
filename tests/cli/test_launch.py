"""What every script gets from `launch`."""

import contextlib
import io
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from absl import flags
from absl.testing import flagsaver

import lowpowar_jax as lp
from lowpowar_jax._src.cli import main
from lowpowar_jax._src.cli.launch import launch
from tests import scripts, truth

COMPILING = """
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache
from lowpowar_jax._src.cli.launch import launch

def run(cache):
    jax.clear_caches()
    compilation_cache.reset_cache()
    compilation_cache.set_cache_dir(str(cache))
    hits.clear()
    jax.jit(jax.numpy.sin)(1.0)
    print(hits.count("/jax/compilation_cache/cache_hits"))

def main(arguments):
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.monitoring.register_event_listener(lambda event, **_: hits.append(event))
    run(cache := Path(arguments[0]))
    (entry,) = cache.glob("jit*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    run(cache)
    run(cache)
    run(entry / "nobody can write here")
    warnings.warn("another matter")

hits = []
launch(main)
"""
# Maps as each line of its input says, and then counts the look-ups and hits in JAX's cache.
MAPPING = """
import contextlib, sys
import jax.monitoring
from lowpowar_jax._src.cli.main import run
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))
for line in sys.stdin:
    with contextlib.suppress(SystemExit):
        run(["map", *line.split()])
print(events.count("compile_requests_use_cache"), events.count("cache_hits"), *sys.modules)
"""
SCRIPTS = [p.stem for p in sorted(scripts.EXPERIMENTS.glob("*.py")) if " launch(" in p.read_text()]


@pytest.mark.parametrize("name", SCRIPTS)
def test_help_lists_every_flag(name, monkeypatch):
    defined, register = set(), flags.FlagValues.register_flag_by_module

    def note(values, module, flag):
        if module.startswith(("lowpowar_jax", str(scripts.EXPERIMENTS))):
            defined.add(flag.name)
        register(values, module, flag)

    monkeypatch.setattr(flags.FlagValues, "register_flag_by_module", note)
    said = scripts.call(name, "--help").stdout
    assert set(re.findall(r"^  --(?:\[no\])?(\w+):", said, re.MULTILINE)) == defined


@pytest.mark.parametrize("limit", ["-1", "1000000"])
def test_a_truncated_cache_is_mended_and_an_unwritable_one_is_borne_in_silence(limit, tmp_path):
    (tmp_path / "written_with_no_limit-cache").write_bytes(b"program")
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    environment["JAX_COMPILATION_CACHE_MAX_SIZE"] = limit
    command = [sys.executable, "-c", COMPILING, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["0", "0", "1", "0"]
    assert "cache" not in done.stderr and "another matter" in done.stderr


def test_a_repeated_command_compiles_nothing_and_gives_the_same_pixels(tmp_path):
    """The command has the XLA flags that users get, and this process has conftest.py's."""
    photo, methods = lp.sample_image()[::4, ::4], ["network", "optimize"]
    lp.write_image(tmp_path / "a.png", photo[:50])
    lp.write_image(tmp_path / "b.png", photo)
    environment = os.environ | {"PYTHONPATH": str(Path(lp.__file__).parents[1])}
    environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    del environment["XLA_FLAGS"]

    def run(**jobs):
        lines = "\n".join(
            f"{flags} --method={name} --output={job}_{name}.png"
            for job, flags in jobs.items()
            for name in methods
        )
        command, options = [sys.executable, "-c", MAPPING], {"cwd": tmp_path, "env": environment}
        said = subprocess.check_output(command, input=lines, text=True, **options)
        return said.splitlines()[-1].split()

    run(first=(first := "a.png --restore_color=1"))
    other = "b.png --restore_color=0.5 --power=0.35 --ratio=10"
    looked_up, found, *modules = run(again=first, other=other)
    assert int(looked_up) == int(found) > 0
    assert "jax" in modules and not {"orbax", "matplotlib", "onnx", "fsspec"} & set(modules)
    assert "optax" not in modules  # So the teacher was not traced again.
    for name in methods:
        expected = lp.tone_map(
            photo, 0.35, background_nits=[36] * 3, method=name, restore_color=0.5
        )
        first, again, mapped = (
            lp.read_image(tmp_path / f"{job}_{name}.png") for job in ("first", "again", "other")
        )
        np.testing.assert_array_equal(again, first)
        assert 0.99 * 0.35 <= truth.share(mapped, photo) <= 0.35
        difference = np.abs(mapped.astype(int) - expected.image)
        # Other flags round otherwise, and the optimiser's steps magnify that in a few shadows.
        largest = np.percentile(difference, 100 if name == "network" else 99)
        assert largest <= 2 and difference.mean() < 0.25


@pytest.mark.parametrize("encoding", ["cp1251", "cp932", "gbk", "ascii"])
def test_nothing_printed_can_crash_in_a_code_page(encoding, monkeypatch):
    def printed(start):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        with contextlib.redirect_stdout(stream), pytest.raises(SystemExit) as stop:
            start()
        assert not stop.value.code
        return stream.buffer.getvalue().decode(encoding)

    monkeypatch.setattr(signal, "signal", lambda *_: None)
    assert "cd/m2" in printed(lambda: main.run(["map", "--help"]))
    with flagsaver.flagsaver():
        said = printed(lambda: launch(lambda _: print("ft² Я 🙂 \udcff"), ["script"]))
    assert said == ("ft2 \\u042f" if encoding == "ascii" else "ft2 Я") + " \\U0001f642 \\udcff\n"


def test_every_experiment_with_flags_starts_through_launch():
    with_flags = [p for p in scripts.EXPERIMENTS.glob("*.py") if "absl" in p.read_text("utf-8")]
    # A module such as set_flags.py only defines flags for the scripts.
    assert {path.stem for path in with_flags if not path.stem.endswith("_flags")} <= set(SCRIPTS)
