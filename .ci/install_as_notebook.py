"""Runs the notebooks' first cell, and checks that it changes neither JAX nor what was imported."""

import importlib.metadata
import json
import os
from pathlib import Path

# A kernel in Colab has imported these before the first cell runs.
IMPORTED = {"google.protobuf": "protobuf", "matplotlib": "matplotlib", "numpy": "numpy"}
IMPORTED |= {"ipywidgets": "ipywidgets", "PIL": "pillow"}


def versions() -> dict[str, str]:
    names = "jax", "jaxlib", *IMPORTED.values()
    return {name: importlib.metadata.version(name) for name in names}


for module in IMPORTED:
    importlib.import_module(module)
before = versions()
os.chdir(Path(__file__).resolve().parents[1] / "notebooks")
exec("".join(json.loads(Path("1_quick_start.ipynb").read_bytes())["cells"][1]["source"]))
if versions() != before:
    raise SystemExit(f"The notebooks' installation changed {before} to {versions()}.")
