"""A table of what a display showed and what it drew, as a spreadsheet or a meter saves it."""

import itertools
import os
import re
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.calibration import meters
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import tables

CHANNELS = ("red", "green", "blue")
# The columns that say what was shown, and their names.
_SHOWN = {
    "red": "red|r",
    "green": "green|g",
    "blue": "blue|b",
    "grey": "gr[ae]y",
    "level": "level",
    "brightness": "brightness|drive",
}
_SUMMARY = re.compile(r"(?i)((grand |sub)?totals?|sum|mean|average):?")  # A row's first cell.
_COLUMNS = "the columns red, green, blue and power, or voltage and current in place of power"


class Readings(NamedTuple):
    """One entry for each row that has a reading.

    Attributes:
      lines: `(n,)` line numbers in the file.
      codes: `(n, 3)` sRGB codes from 0 to 255, or None if the table gives `levels`.
      levels: `(n,)` levels of a monochrome panel, or None.
      brightness: `(n,)` settings of the panel's linear brightness, from 0 to 1.
      total_mw: `(n,)` power, static included.
      source: says how many rows were used, and which columns.
      notes: what was skipped or assumed.
    """

    lines: np.ndarray
    codes: np.ndarray | None
    levels: np.ndarray | None
    brightness: np.ndarray
    total_mw: np.ndarray
    source: str
    notes: list[str]


def read(path: str | os.PathLike[str], is_monochrome: bool, meter_unit: str | None) -> Readings:
    """Returns the rows that have been filled in."""

    def needed(names: list[str]) -> list[int]:
        shown, metered = [i for i, name in enumerate(names) if _role(name)], meters.places(names)
        return [shown[0], metered[0]] if shown and metered else []

    table = tables.read_measurements(path, needed, f"{_COLUMNS}, each with its unit")
    with local.naming(path):
        return _readings(table, _places(table.names, is_monochrome), meter_unit)


def _readings(table: tables.Table, places: dict[str, int], meter_unit: str | None) -> Readings:
    # A row that shows nothing is a note. If every row is a mean, those are the readings.
    rows = [row for row in table.rows if any(row.cells[place] for place in places.values())]
    rows = [row for row in rows if not _SUMMARY.fullmatch(row.cells[0])] or rows
    numeric = [*places.values(), *meters.places(table.labels)]
    written = (tables.READING.match(row.cells[place]) for place in numeric for row in rows)
    mark = tables.decimal_mark([each["number"] for each in written if each], table.delimiter)
    if not (power := meters.read(table._replace(rows=rows), mark, meter_unit)):
        raise InputError(f"has no readings of power; fill in {_COLUMNS}, each with its unit")
    is_filled = ~np.isnan(power.total_mw)
    rows = list(itertools.compress(rows, is_filled))

    def shown(role: str, highest: float) -> np.ndarray:
        values = []
        for row in rows:
            cell, label = row.cells[places[role]], table.labels[places[role]]
            value = tables.grouped_number(cell.rstrip("% "), mark, row.line)
            values.append(value * highest / 100 if "%" in label + cell else value)
            if not 0 <= values[-1] <= highest:
                raise InputError(f"line {row.line}: {role} must be from 0 to {highest}, not {cell}")
        return np.array(values)

    codes = levels = None
    if "level" in places:
        levels = shown("level", 255)
    elif places.keys() == {"brightness"}:
        codes = np.full((len(rows), 3), 255.0)  # White, at each brightness.
    else:
        roles = CHANNELS if "red" in places else ("grey",) * 3
        codes = np.stack([shown(role, 255) for role in roles], -1)
        if 0 < codes.max(initial=0) <= 1:
            raise InputError("no colour is above 1; write colours as sRGB codes from 0 to 255")
    skipped = tables.skipped_note(table.rows, rows, power.place, "are totals or have no reading")
    return Readings(
        lines=np.array([row.line for row in rows]),
        codes=codes,
        levels=levels,
        brightness=shown("brightness", 1) if "brightness" in places else np.ones(len(rows)),
        total_mw=power.total_mw[is_filled],
        source=f"{len(rows)} of {len(table.rows)} rows were used, with power from {power.source}",
        notes=skipped + power.notes,
    )


def _places(names: list[str], is_monochrome: bool) -> dict[str, int]:
    """Returns the index of the column that has each role."""
    places: dict[str, int] = {}
    for index, name in enumerate(names):
        if (role := _role(name)) and places.setdefault(role, index) != index:
            raise InputError(f"{names[places[role]]!r} and {name!r} both give {role}; keep one")
    if 0 < len(missing := [name for name in CHANNELS if name not in places]) < 3:
        raise InputError(f"has no column {missing[0]!r}; give red, green and blue, or grey alone")
    if not is_monochrome and places.keys() & {"red", "grey"}:
        places.pop("level", None)  # It is of something else, such as a battery.
    return places


def _role(name: str) -> str | None:
    text = " ".join(word for word in meters.words(name) if word != "/")
    return next((role for role, spelling in _SHOWN.items() if re.fullmatch(spelling, text)), None)
