"""Estimates the arithmetic in a teacher set from XLA's operation counts. Nothing is solved.

    python experiments/estimate_teacher_cost.py --count=200

It takes the generator's settings. See docs/accelerators.md.
"""

import jax
import numpy as np
import operation_count
import set_flags
from absl import flags

from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.teacher_sets import batching, choosing

set_flags.define()
_COUNT = flags.DEFINE_integer("count", 200, "Images in the set.", 1)
_GFLOPS = flags.DEFINE_float("gflops", None, "A sustained rate in GFLOP/s, for a time estimate.")


@set_flags.naming_flags()
def main(arguments: list[str]) -> None:
    if arguments:
        raise InputError("usage: estimate_teacher_cost.py --count=IMAGES; see --help")
    if _GFLOPS.value is not None and not _GFLOPS.value > 0:
        raise InputError(f"--gflops must be above 0, not {_GFLOPS.value}")
    jax.config.update("jax_platforms", "cpu")  # The only one that counts before compiling.
    settings = choosing.settings(**set_flags.arguments())
    count = min(_COUNT.value, flags.FLAGS.limit or _COUNT.value)
    image = jax.ShapeDtypeStruct((1, settings.side, settings.side, 3), np.uint8)
    solve = batching.function(settings, vectorize=False)
    flops, transcendentals = operation_count.operations(solve, image)
    samples = count * len(settings.background_nits) * len(settings.powers)
    print(f"Estimate for {count} images, {samples} samples")
    print(f"an image: {flops / 1e9:.4g} GFLOP, {transcendentals / 1e9:.3g} G transcendentals")
    gathered, scattered = operation_count.indexed_elements(
        batching.function(settings, vectorize=True), image
    )
    print(f"an image on a TPU: {gathered / 1e6:.4g} M gathers, {scattered / 1e6:.4g} M scatters")
    print(f"the set:  {count * flops / 1e12:.3g} TFLOP")
    if rate := _GFLOPS.value:
        print(
            f"at {rate:g} GFLOP/s: {count * flops / 1e9 / rate:.4g} s, without compiling or files"
        )


if __name__ == "__main__":
    launch(main)
