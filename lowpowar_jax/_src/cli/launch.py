"""Starts a command or an experiment, so that bad input ends in one line and no traceback."""

import os
import signal
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from absl import app, flags, logging

from lowpowar_jax._src.errors import InputError


def launch(main: Callable[[list[str]], int | None], argv: Sequence[str] | None = None) -> NoReturn:
    """Parses absl flags, calls `main` with the positional arguments, and exits with its status."""

    def guarded(arguments: list[str]) -> int | None:
        # At INFO, JAX and Orbax report every backend that they try and every file that they touch.
        if not flags.FLAGS["verbosity"].present:
            logging.set_verbosity(logging.WARNING)
        _cache_compilations()
        try:
            return main(arguments[1:])
        except InputError as error:
            complain(error)
            return 1
        except KeyboardInterrupt:
            complain("interrupted")
            return 130
        except BrokenPipeError:
            # The reader of our output has gone; Python would complain again when it flushes.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141

    # Unwinding removes partial files, which the default handler would leave.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app.run(guarded, argv=list(argv or sys.argv), flags_parser=_parse)


def complain(problem: object) -> None:
    """Prints one line on stderr."""
    print("error:", " ".join(str(problem).splitlines()), file=sys.stderr)


def _parse(argv: list[str]) -> list[str]:
    try:
        return flags.FLAGS(argv)
    except flags.Error as error:
        complain(error)
        sys.exit(2)


def _cache_compilations() -> None:
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folder = Path(home, "lowpowar_jax")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # A read-only home costs time and nothing else.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
