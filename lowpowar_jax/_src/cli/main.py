"""Chooses the command. Nothing heavy is imported until the flags are known to be good."""

import logging
import pkgutil
import sys
from collections.abc import Sequence
from typing import NoReturn

from absl import flags

import lowpowar_jax
from lowpowar_jax._src.cli import options
from lowpowar_jax._src.cli.launch import complain, launch, tolerate_any_encoding

_OVERVIEW = """\
lowpowar: tone-map images and video to the power budget of an AR display.

  lowpowar demo                                  map the bundled samples
  lowpowar map photo.jpg --output=out.png --power=0.2 --ratio=30 --preview=compare.png
  lowpowar map screens/ --output=out/ --power=20%,60% --method=optimize --json
  lowpowar map clip.mp4 --output=out.mp4 --power_mw=1100 --background=light.csv
  lowpowar map photo.jpg --output=out.png --frame=panel.png --display=lcos_600 --power=auto
  lowpowar score out.png photo.jpg --ratio=30    quality in JOD, where 10 is perfect
  lowpowar score out.mp4 clip.mp4                the same for clips
  lowpowar export --output=student.onnx --size=600x600
  lowpowar export --output=kit/                  a kit for running on a device
  lowpowar displays                              the presets, and what was measured
  lowpowar calibrate --patterns=patterns/        pictures for measuring your own display
  lowpowar calibrate readings.csv --output=mine.json

`lowpowar COMMAND --help` lists a command's flags."""


class _Notes(logging.Handler):
    """Prints each of the package's warnings once, as a plain line."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (line := " ".join(record.getMessage().splitlines())) not in self._printed:
            self._printed.add(line)
            print("note:", line, file=sys.stderr)


def run(argv: Sequence[str] | None = None) -> NoReturn:
    """The `lowpowar` entry point."""
    tolerate_any_encoding()
    name, *rest = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if name in ("-h", "--help", "help", "--version"):
        print(lowpowar_jax.__version__ if name == "--version" else _OVERVIEW)
        sys.exit(0)
    if name not in options.COMMANDS:
        complain(f"unknown command {name!r}; the commands are {', '.join(options.COMMANDS)}")
        sys.exit(2)
    if "--help" in rest or "-h" in rest:
        print(options.describe(name))
        sys.exit(0)
    values = options.define(name)
    try:
        arguments = values([name, *rest])[1:]
    except flags.Error as error:
        complain(error)
        sys.exit(2)

    def main(_: list[str]) -> int | None:
        command = pkgutil.resolve_name(f"{__package__}.{options.COMMANDS[name][2]}")
        status: int | None = command(arguments, values)
        return status

    logger, notes = logging.getLogger(lowpowar_jax.__name__), _Notes()
    logger.addHandler(notes)
    logger.propagate = False  # absl would print them again, behind a time and a file name.
    try:
        launch(main, ["lowpowar"])
    finally:
        logger.removeHandler(notes)
        logger.propagate = True
