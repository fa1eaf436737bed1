"""Lets a script that measures something write its table into the manual."""

import re
from collections.abc import Iterable
from pathlib import Path

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import results, summary
from lowpowar_jax._src.formats import atomic


def replace_table(page: str | Path, name: str, table: str) -> None:
    """Puts a Markdown table in place of the one under the line `<!-- NAME -->`."""
    mark = f"<!-- {name} -->"
    text, count = re.subn(
        rf"{mark}\n(\n(\|.*\n)+)?", lambda _: f"{mark}\n\n{table}\n", local.read_text(str(page))
    )
    if not count:
        raise InputError(f"--page={page}: has no line {mark}")
    atomic.write(page, text)


def gain(rows: list[results.Row], measure: results.Measure) -> summary.Figure:
    """Spells one method's mean gain and its interval, to the digits that the manual gives."""
    figures = dict(zip(("mean", "low", "high"), results.mean_gain(rows, measure), strict=True))
    return summary.gain(figures, "+z.3f" if measure.sign < 0 else "+z.2f")


def worst(rows: list[results.Row], names: Iterable[str]) -> list[str]:
    """Spells each of those measures on the image where it is worst."""
    columns = {name: summary.column(name) for name in names}
    return [
        format(column.worst(row[name] for row in rows), column.format)
        for name, column in columns.items()
        if column.worst
    ]
