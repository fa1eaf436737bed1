"""`lowpowar score`: compares two image files with ColorVideoVDP."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
from absl import flags

from lowpowar_jax._src.cli import jobs, settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, images
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.render import budgeting

# The heat map's colours, at these JOD below perfect.
_HEAT_STOPS = (0, 0.5, 1, 2, 4)
_HEAT_COLOURS = ((0, 0, 0), (60, 20, 120), (190, 55, 80), (250, 140, 10), (255, 255, 190))


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if len(arguments) != 2:
        raise InputError(f"score takes two files, TEST and REFERENCE, not {len(arguments)}")
    display = checks.display(values.display)
    nits = settings.flagged_nits(values, display) or 0.0
    if values.heat_map:
        if Path(values.heat_map).suffix.lower() not in images.WRITE_SUFFIXES:
            raise InputError(f"--heat_map={values.heat_map}: end it in .png or another image type")
        jobs.refuse_clashes([*arguments, values.display], [Path(values.heat_map)])
    test, reference = map(images.read, arguments)
    if test.shape != reference.shape:
        sizes = [f"{image.shape[1]}x{image.shape[0]}" for image in (test, reference)]
        raise InputError(f"{arguments[0]} is {sizes[0]}, but {arguments[1]} is {sizes[1]}")

    jod, heat = _score(test, reference, nits, display, bool(values.heat_map))
    if values.heat_map:
        channels = [np.interp(heat, _HEAT_STOPS, ramp) for ramp in np.transpose(_HEAT_COLOURS)]
        picture = np.stack(channels, -1).round().astype(np.uint8)
        atomic.write(values.heat_map, images.encode(picture, Path(values.heat_map).suffix))
    used, full = (budgeting.dynamic_mw(image, display) for image in (test, reference))
    power = used / full if full else None
    if values.json:
        names = {"test": arguments[0], "reference": arguments[1]}
        print(json.dumps({**names, "jod": float(jod), "power": power, "background_nits": nits}))
    else:
        print(f"{jod:.4f} JOD" + (f" at {power:.1%} of the dynamic power" if full else ""))


@functools.partial(jax.jit, static_argnames=("display", "with_map"))
def _score(
    test: jax.Array, reference: jax.Array, nits: float, display: Display, with_map: bool
) -> tuple[jax.Array, jax.Array | None]:
    seen = display.perceived_nits(coding.decode(test), nits)
    pair = seen, display.emitted_nits(coding.decode(reference)), display.pixels_per_degree
    return cvvdp.jod(*pair), cvvdp.heat_map(*pair) if with_map else None
