"""`lowpowar displays` lists displays. `calibrate` writes patterns, or fits one to readings."""

import json
import textwrap
from pathlib import Path

from absl import flags

from lowpowar_jax._src import displays
from lowpowar_jax._src.calibration import patterns
from lowpowar_jax._src.calibration.calibrate import fit_file
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, folders
from lowpowar_jax._src.light.presets import PRESETS


def show(arguments: list[str], _: flags.FlagValues) -> None:
    for name in arguments or PRESETS:
        display = displays.load(name)
        fields = displays.to_dict(display)
        del fields["version"]
        numbers = ", ".join(f"{key}={value:g}" for key, value in fields.items())
        print(name)
        for line in (numbers, *displays.provenance(display).splitlines()):
            print(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    "))


def calibrate(arguments: list[str], values: flags.FlagValues) -> None:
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
        folders.refuse_clashes([source, values.display], [Path(values.output)])
    display, report = fit_file(source, displays.load(values.display), values.meter_unit)
    if values.output:
        atomic.write(values.output, json.dumps(displays.to_dict(display), indent=2) + "\n")
    print(report)
    print(
        f"Not measured, but taken from --display={values.display}: a peak of "
        f"{display.peak_nits:g} cd/m², and {display.pixels_per_degree:g} pixels per degree"
    )
    print(f"Use it with --display={values.output}" if values.output else "Save it with --output")
