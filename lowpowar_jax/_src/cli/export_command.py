"""`lowpowar export`: writes the student as a device kit, or as one StableHLO or ONNX file."""

from absl import flags

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.export.exporting import export


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if arguments:
        raise InputError(f"export takes only flags, such as --output, not {arguments[0]}")
    if not values.output:
        raise InputError("--output is needed: a folder, or a file ending in .onnx or .stablehlo")
    options = {name: getattr(values, name) for name in ("size", "display", "restore_color")}
    written = export(values.weights, values.output, **options)
    (width, height), megabytes = values.size, sum(path.stat().st_size for path in written) / 1e6
    guide = "; start with its README.md" if len(written) > 1 else ""
    print(f"{values.output}: {width}x{height} frames, {megabytes:.1f} MB{guide}")
