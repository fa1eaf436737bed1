"""Stores a teacher set with a mask, a scene and a user's solver, as the package writes it.

PYTHONPATH=. python tests/data/make_side_input_set.py
"""

import dataclasses
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import lowpowar_jax as lp


@dataclasses.dataclass(frozen=True, kw_only=True)
class LocalDimming(lp.operators.Operator):
    def identity(self):
        return jnp.ones(1)

    def apply(self, parameters, layers):
        return parameters[0] * layers[0]


def squared_error(reference, pixels_per_degree, halvings, importance):
    return lambda test: jnp.mean(importance * ((test - reference) ** 2).sum(-1)) / 100


SOLVER = lp.teacher.Optimize(
    operator=LocalDimming(anchors=lp.operators.Anchors(stride=8)),
    loss=squared_error,
    guards=lp.teacher.Guards(even_anchors=0, shadows=0, edges=0, restraint=0),
    progressive=False,
    never_worse=False,
)
OPTIONS = {"side": 16, "ratios": [10], "powers": [0.5], "method": SOLVER, "measure": False}

if __name__ == "__main__":
    folder = Path(__file__).parent / "formats_v4" / "side_input_set"
    halves = np.tile(np.repeat(np.uint8([255, 60]), 8)[None, :, None], (16, 1, 3))
    quarter = np.random.default_rng(0).integers(120, 220, (8, 8, 3), np.uint8)
    mirrored = np.pad(quarter, [(0, 8), (0, 8), (0, 0)], "symmetric")
    lp.write_image(folder / "images" / "noise.png", mirrored)
    lp.write_image(folder / "mask.png", halves)
    lp.write_image(folder / "scene.png", halves.swapaxes(0, 1)[::-1])
    sides = {"importance": folder / "mask.png", "backgrounds": folder / "scene.png"}
    lp.teacher_set.generate(folder / "images", folder / "set", **sides, **OPTIONS)
