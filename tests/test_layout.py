"""Ruff finds `module._name`, but not `from module import _name`."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_module_imports_an_underscored_name():
    found = [
        f"{path}: {alias.name}"
        for folder in ("lowpowar_jax", "experiments")
        for path in (ROOT / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
    ]
    assert not found


def test_the_tests_mirror_the_rooms():
    def folders(parent):
        return {path.parent.name for path in parent.glob("*/*.py")}

    code = folders(ROOT / "lowpowar_jax" / "_src") | folders(ROOT / "experiments")
    assert folders(ROOT / "tests") - {"data"} <= code
