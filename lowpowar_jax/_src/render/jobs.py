"""One image's rendering: what goes in, what comes out, and the two ways to run it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lowpowar_jax._src.filters.fusion import program
from lowpowar_jax._src.light.chroma import Restoration
from lowpowar_jax._src.render.patches import Gain
from lowpowar_jax._src.render.tiling import Tile


class Part(NamedTuple):
    tile: Tile
    gain: Gain


class Job(NamedTuple):
    """An image in parts, a few `probe` pixels spread over it, and the power fraction to meet.

    Unless it `adapts`, a panel with few levels only rounds.
    """

    parts: list[Part]
    probe: Part
    pixel_count: Any
    power: Any
    restoration: Restoration | None
    adapts: bool = True


class Fitted(NamedTuple):
    """An image within its budget, and the dynamic milliwatts of it and of the original.

    `image` is the light that the panel emits when it is sent `frame` at `brightness`.
    """

    image: Any
    dynamic_mw: Any
    original_mw: Any
    frame: Any = None  # None if it is `image`.
    brightness: Any = 1.0


class Runner(NamedTuple):
    """Runs steps and loops as one traced program, or from Python with a program for each step."""

    step: Callable[[Any], Any]
    while_loop: Callable[..., Any]
    stop_gradient: Callable[[Any], Any]
    xp: Any


def _python_loop(unfinished: Callable[[Any], Any], body: Callable[[Any], Any], state: Any) -> Any:
    while unfinished(state):
        state = body(state)
    return state


TRACED = Runner(lambda step: step, jax.lax.while_loop, jax.lax.stop_gradient, jnp)
ON_HOST = Runner(
    functools.cache(lambda step: program(step, "display")), _python_loop, lambda x: x, np
)
