"""Starts a command or an experiment, so that bad input ends in one line and no traceback."""

import atexit
import codecs
import contextlib
import gc
import glob
import io
import logging as python_logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from absl import app, flags, logging

from lowpowar_jax._src.errors import InputError

_ASCII_SPELLINGS = str.maketrans({"²": "2", "×": "x", "±": "+-", "°": " deg", "µ": "u", "π": "pi"})
_CACHE_WARNING = r"Error (?P<action>\w+) persistent compilation cache entry for '(?P<name>[^']*)'"


def launch(
    main: Callable[[list[str]], int | None],
    argv: Sequence[str] | None = None,
    *,
    prompt_exit: bool = False,
) -> NoReturn:
    """Parses absl flags, calls `main` with the positional arguments, and exits with its status.

    With `prompt_exit`, a refusal or an interruption does not wait for threads that are still busy.
    """

    tolerate_any_encoding()

    def stop(problem: object, status: int) -> int:
        complain(problem)
        if prompt_exit:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)
        return status

    def run_main(arguments: list[str]) -> int | None:
        # At INFO, JAX and Orbax report every backend that they try and every file that they touch.
        if not flags.FLAGS["verbosity"].present:
            logging.set_verbosity(logging.WARNING)
            # It logs a traceback for each error that it also raises.
            python_logging.getLogger("gcsfs").setLevel(python_logging.CRITICAL)
        _cache_compilations()
        try:
            return main(arguments[1:])
        except InputError as error:
            return stop(error, 1)
        except KeyboardInterrupt:
            return stop("interrupted", 130)
        except BrokenPipeError:
            # The reader of our output has gone; Python would complain again when it flushes.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141

    # Importing and tracing make millions of lasting objects, which Python would search for garbage
    # again and again, and once more at the end.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Unwinding removes partial files, which the default handler would leave.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app.run(run_main, argv=list(argv or sys.argv), flags_parser=_parse)


def tolerate_any_encoding() -> None:
    """Makes printing safe in code pages such as cp1251 and cp932, which lack even "²"."""

    def spell_out(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        text = error.object[error.start : error.end].translate(_ASCII_SPELLINGS)
        return text.encode("ascii", "backslashreplace").decode(), error.end

    codecs.register_error("lowpowar_spelled_out", spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="lowpowar_spelled_out")


def complain(problem: object) -> None:
    """Prints one line on stderr."""
    print("error:", " ".join(str(problem).splitlines()), file=sys.stderr)


def _parse(argv: list[str]) -> list[str]:
    try:
        return flags.FLAGS(argv)
    except SystemExit:  # Help was printed, after which absl would report failure.
        sys.exit(0)
    except flags.Error as error:
        complain(error)
        sys.exit(2)


def _cache_compilations() -> None:
    import jax

    if not jax.config.values["jax_enable_compilation_cache"]:
        return
    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folder = Path(home, "lowpowar_jax")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # A read-only home costs time and nothing else.
        jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.01)
    cache = Path(jax.config.values["jax_compilation_cache_dir"])
    if jax.config.values["jax_compilation_cache_max_size"] > 0:
        # JAX adds nothing to a limited cache while an entry lacks its time of last use, as those
        # written with no limit do. An empty time marks the entry as the first to go.
        with contextlib.suppress(OSError):
            for entry in cache.glob("*-cache"):
                entry.with_name(f"{entry.name.removesuffix('-cache')}-atime").touch()
    warnings.filterwarnings("always", _CACHE_WARNING)
    show = warnings.showwarning

    def show_others(message: Warning | str, *details: Any, **named: Any) -> None:
        """Keeps quiet about the cache. JAX never replaces a damaged entry, so this removes it."""
        failure = re.match(_CACHE_WARNING, str(message))
        if not failure:
            show(message, *details, **named)
        elif failure["action"] == "reading":
            # The warning names the function and not the entry, so all its shapes go.
            with contextlib.suppress(OSError):
                for entry in cache.glob(f"{glob.escape(failure['name'])}-*-cache"):
                    entry.unlink()

    warnings.showwarning = show_others
