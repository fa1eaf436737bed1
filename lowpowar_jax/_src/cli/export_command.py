"""`lowpowar export`: writes the student's pipeline as StableHLO or ONNX."""

from pathlib import Path

import jax
from absl import flags

from lowpowar_jax._src.cli import jobs
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.export import single_file
from lowpowar_jax._src.formats import atomic
from lowpowar_jax._src.formats.student_weights import load_weights
from lowpowar_jax._src.mapping import checks

_FORMATS = {".onnx": single_file.to_onnx, ".stablehlo": single_file.to_stablehlo}


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if arguments:
        raise InputError(f"export takes only flags, such as --output, not {arguments[0]}")
    if not values.output:
        raise InputError("--output is needed: a file ending in .onnx or .stablehlo")
    output = Path(values.output)
    if (export := _FORMATS.get(output.suffix.lower())) is None:
        raise InputError(f"--output={values.output}: end it in .onnx or .stablehlo")
    jobs.refuse_clashes([values.weights, values.display], [output])
    jax.config.update("jax_enable_x64", False)  # The file is float32, whatever the shell says.
    width, height = values.size
    display, weights = checks.display(values.display), load_weights(values.weights)
    # A file that is passed on should not list the folders of whoever made it.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    content = export(
        weights, height=height, width=width, display=display, restore_color=values.restore_color
    )
    atomic.write(output, content)
    print(f"{output}: {width}x{height} frames, {len(content) / 1e6:.1f} MB")
