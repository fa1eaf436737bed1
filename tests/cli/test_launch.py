"""What every script gets from `launch`."""

import os
import re
import subprocess
import sys

import pytest
from absl import flags

from tests import scripts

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
    (entry,) = cache.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    run(cache)
    run(cache)
    run(entry / "nobody can write here")
    warnings.warn("another matter")

hits = []
launch(main)
"""
SCRIPTS = [p.stem for p in sorted(scripts.EXPERIMENTS.glob("*.py")) if "launch(" in p.read_text()]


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


def test_a_truncated_cache_is_mended_and_an_unwritable_one_is_borne_in_silence(tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", COMPILING, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["0", "0", "1", "0"]
    assert "cache" not in done.stderr and "another matter" in done.stderr
