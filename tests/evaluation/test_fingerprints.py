import os
import subprocess
import sys

import pytest

from lowpowar_jax._src.evaluation import fingerprints
from lowpowar_jax.display import PRESETS, Display

CELL = """
import dataclasses, functools, threading, types, jax, numpy as np
table, options, lock = np.arange(4) * 11, {"gain": 12, "tags": {"a", "b", "c"}}, threading.Lock()
mine = types.ModuleType("mine")
mine.__file__, mine.offset = "/project/mine.py", 13
def helper(x): return helper(x - 14) if x else lock
def closed(value): return lambda: value
@dataclasses.dataclass
class Model:
    width: int = 3
    @property
    def depth(self): return 15
    @staticmethod
    def scale(): return 16
    def run(self): return 17
parts = [jax.jit(closed(18)), functools.partial(np.add, 19), Model(20).run, jax.vmap(closed(21))]
parts += [np.random.default_rng(22), np.float32(23)]
power = 99
def f(image, default=24):
    return [table * helper(options) for _ in parts], mine.offset, np.power(image, 25)
"""


def of(cell):
    exec(cell, namespace := {"__name__": "__main__"})
    return fingerprints.of(namespace["f"])


@pytest.mark.parametrize("number", range(11, 26))
def test_all_that_a_function_reads_counts(number):
    assert of(CELL.replace(str(number), "50")) != of(CELL)


def test_its_place_and_the_globals_that_it_does_not_read_do_not():
    assert of("\n\n" + CELL.replace("99", "50")) == of(CELL)


def test_it_is_the_same_in_another_process():
    cell = "def f(x, y={'p', 'q', 'r'}): return x in {'a', 'b', 'c'} and f(len(x))\n"
    program = f"import sys, runpy\n{cell}print(runpy.run_path(sys.argv[1])['of'](f))"
    command = [sys.executable, "-c", program, fingerprints.__file__]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "1"}, text=True)
    assert printed.strip() == of(cell)


def test_each_display_has_a_name_of_its_own():
    names = [fingerprints.of(display) for display in PRESETS.values()]
    panels = Display(brightness_control=True), Display(levels=4), Display(levels=4, level_gamma=2)
    assert len({*names, *map(fingerprints.of, panels)}) == len(names) + 3
