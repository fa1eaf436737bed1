"""`lowpowar calibrate`: writes test patterns, or fits a display to their readings."""

import json
from pathlib import Path

from absl import flags

from lowpowar_jax._src.calibration import fitting, patterns
from lowpowar_jax._src.calibration.calibrate import fit_file
from lowpowar_jax._src.cli import jobs
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, displays


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if values.patterns and not (arguments or values.output):
        _write_patterns(Path(values.patterns), values)
    elif len(arguments) == 1 and not values.patterns:
        _fit(arguments[0], values)
    else:
        raise InputError(
            "give either --patterns=FOLDER alone, or one CSV file of readings and --output"
        )


def _write_patterns(folder: Path, values: flags.FlagValues) -> None:
    count = patterns.write(folder, displays.load(values.display), *values.size)
    print(
        f"{folder}: {count} pictures and {patterns.TABLE}\n"
        "Show each picture on the whole panel, at full brightness with automatic brightness off,\n"
        "and write the milliwatts under 'power'. A backlit panel's light source must follow the\n"
        "picture's largest linear channel. Then run this, with the display most like yours:\n"
        f"  lowpowar calibrate {folder / patterns.TABLE} --display={values.display} "
        "--output=mine.json"
    )


def _fit(source: str, values: flags.FlagValues) -> None:
    if values.output:
        if Path(values.output).suffix.lower() != ".json":
            raise InputError(f"--output={values.output}: end it in .json")
        jobs.refuse_clashes([source, values.display], [Path(values.output)])
    display, kind, errors_mw, _ = fit_file(source, displays.load(values.display))
    fields = displays.to_dict(display)
    if values.output:
        atomic.write(values.output, json.dumps(fields, indent=2) + "\n")

    errors = errors_mw[kind]
    powers = ", ".join(f"{key}={mw:.4g}" for key, mw in fields.items() if key.endswith("_mw"))
    print(f"{source}: {len(errors)} readings fit a panel that is {kind}: {powers}")
    print(f"Residual: {fitting.rms(errors):.3g} mW RMS, {abs(errors).max():.3g} mW at most")
    for other in errors_mw.keys() - {kind}:
        print(f"The {other} model's: {fitting.rms(errors_mw[other]):.3g} mW RMS")
    print(
        f"Not measured, but taken from --display={values.display}: a peak of "
        f"{display.peak_nits:g} cd/m², and {display.pixels_per_degree:g} pixels per degree"
    )
    print(f"Use it with --display={values.output}" if values.output else "Save it with --output")
