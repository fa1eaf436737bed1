import functools

import pytest

from lowpowar_jax._src.evaluation import fingerprints
from lowpowar_jax._src.mapping import methods

SOLVED = {}


@pytest.fixture(autouse=True)
def _solved_once(monkeypatch):
    """Many tests solve one problem, and differ only in what follows the solver."""
    solve = methods._solve

    @functools.wraps(solve)
    def remembered(*arguments):
        if (key := fingerprints.of(*arguments)) not in SOLVED:
            SOLVED[key] = solve(*arguments)
        return SOLVED[key]

    monkeypatch.setattr(methods, "_solve", remembered)
