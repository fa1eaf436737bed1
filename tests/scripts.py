"""Runs the experiments as a user would."""

import contextlib
import io
import os
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import absl.app
import absl.flags
import pytest
from absl.testing import flagsaver

EXPERIMENTS = Path(__file__).parents[1] / "experiments"


def command(name, *flags):
    return [sys.executable, str(EXPERIMENTS / f"{name}.py"), *map(str, flags)]


def run(name, *flags, status=0):
    done = subprocess.run(command(name, *flags), capture_output=True, text=True, timeout=900)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def call(name, *flags, status=0):
    """Does what `run` does in this process, which saves starting Python and JAX."""
    argv, out, err = command(name, *flags)[1:], io.StringIO(), io.StringIO()
    absl.app.define_help_flags()
    with (
        flagsaver.flagsaver(),
        mock.patch.object(sys, "argv", argv),
        mock.patch.object(sys, "path", [str(EXPERIMENTS), *sys.path]),
        mock.patch.object(signal, "signal"),
        mock.patch.object(os, "_exit", sys.exit),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as stop,
    ):
        if "help" not in absl.flags.FLAGS:  # An earlier `flagsaver` has removed it.
            absl.flags.DEFINE_flag(absl.app.HelpFlag())
        runpy.run_path(argv[0], run_name="__main__")
    assert (stop.value.code or 0) == status, err.getvalue()
    return subprocess.CompletedProcess(argv, status, out.getvalue(), err.getvalue())
