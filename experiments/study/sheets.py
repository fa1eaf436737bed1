"""Reads the study's own tables back, also after a spreadsheet has saved them."""

import collections
import itertools
import os

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import tables


def read_csv(path: str | os.PathLike[str]) -> list[dict[str, str]]:
    """Returns a table's rows as text, keyed by its column names in lower case.

    Titles above the header and blank rows are skipped, and `write_csv`'s guard is undone. Cells
    stay text: `tables.number` reads those with a decimal comma.
    """
    rows, _ = tables.read_rows(path)
    start = _header_index(rows)
    columns = [cell.lower() for cell in rows[start].cells]
    for name, count in collections.Counter(filter(None, columns)).items():
        if count > 1:
            raise InputError(f"{path}: the column {name!r} appears twice")
    table = []
    for row in rows[start + 1 :]:
        with local.naming(path):
            tables.require_fit(row, rows[start])
        pairs = itertools.zip_longest(columns, row.cells, fillvalue="")
        table.append({name: cell for name, cell in pairs if name})
    return table


def _header_index(rows: list[tables.Row]) -> int:
    """Skips titles: rows of one cell, or narrower than a row of names that follows them."""
    first = next((index for index, row in enumerate(rows) if len(row.cells) > 1), 0)
    width = max(len(row.cells) for row in rows)
    for index, row in enumerate(rows[first : first + 3], first):
        if any(map(tables.NUMBER.fullmatch, row.cells)):
            break
        if len(row.cells) == width:
            return index
    return first
