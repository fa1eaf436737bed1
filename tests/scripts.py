"""Runs the experiments as a user would."""

import subprocess
import sys
from pathlib import Path

EXPERIMENTS = Path(__file__).parents[1] / "experiments"


def command(name, *flags):
    return [sys.executable, str(EXPERIMENTS / f"{name}.py"), *map(str, flags)]


def run(name, *flags, status=0):
    done = subprocess.run(command(name, *flags), capture_output=True, text=True, timeout=900)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
