"""Follows the manual's guide to fine-tuning as it is written, and measures what that gains.

    python experiments/check_fine_tuning.py --images=photos/ --held_out=others/ --workdir=runs/check

The commands are read from docs/training.md. `--page=docs/training.md` writes the result there.
For times that include compiling, set JAX_COMPILATION_CACHE_DIR to an empty folder.
"""

import csv
import os
import re
import subprocess
import sys
from pathlib import Path

import pages
from absl import flags

from lowpowar_jax import InputError
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary

_IMAGES = flags.DEFINE_string("images", None, "A folder to train on.", required=True)
_HELD_OUT = flags.DEFINE_string("held_out", None, "A folder to score on.", required=True)
_WORKDIR = flags.DEFINE_string("workdir", None, "A new folder to work in.", required=True)
_PAGE = flags.DEFINE_string("page", None, "A Markdown file in which to replace the table.")

_ROOT = Path(__file__).resolve().parents[1]


def main(_: list[str]) -> None:
    if (workdir := Path(_WORKDIR.value)).exists():
        raise InputError(f"--workdir={workdir}: must be new, or the times would be too short")
    workdir.mkdir(parents=True)
    links = {"images": _IMAGES.value, "held_out": _HELD_OUT.value}
    for name, target in (links | {"experiments": _ROOT / "experiments"}).items():
        (workdir / name).symlink_to(Path(target).resolve())
    section = (_ROOT / "docs/training.md").read_text("utf-8").partition("\n## Fine-tune")[2]
    panel, commands, *_ = re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)
    (workdir / "panel.json").write_text(panel)

    times = [_run(line.split(), workdir) for line in commands.replace("\\\n", "").splitlines()]
    with (workdir / "runs/panel_scores/gains.csv").open(encoding="utf-8") as file:
        gains = [
            [row["method"], f"{float(row['ratio']):g}:1", f"{float(row['power']):.0%}", _gain(row)]
            for row in csv.DictReader(file)
            if row["metric"] == "jod"
        ]
    table = summary.table(["Method", "Ratio", "Power", "Gain (95% interval)"], gains)
    print(
        summary.table(["Script", "CPU seconds", "Seconds by the clock"], times), table, sep="\n\n"
    )
    if _PAGE.value:
        pages.replace_table(_PAGE.value, "fine_tuning", table)


def _run(words: list[str], workdir: Path) -> list[str]:
    """Runs a Python script, and returns its name and its times."""
    before = os.times()
    if subprocess.run([sys.executable, *words[1:]], cwd=workdir).returncode:
        raise InputError(f"{words[1]} failed")
    spent = os.times_result([now - then for now, then in zip(os.times(), before, strict=True)])
    return [words[1], f"{spent.children_user + spent.children_system:.0f}", f"{spent.elapsed:.0f}"]


def _gain(row: dict[str, str]) -> str:
    return "{:+.3f} ({:+.3f} to {:+.3f})".format(*(float(row[x]) for x in ("mean", "low", "high")))


if __name__ == "__main__":
    launch(main)
