"""A table of what a display showed and what it drew, as a spreadsheet saves it."""

import logging
import os
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import tables

_CHANNELS = ("red", "green", "blue")
# The columns that say what was shown, and their names.
_SHOWN = {
    "red": "red|r",
    "green": "green|g",
    "blue": "blue|b",
    "grey": "gr[ae]y",
    "level": "level",
    "brightness": "brightness|drive",
}
# The columns from the meter: their names, and their units without a prefix.
_METERED = {
    "power": ("power|pwr", "w|watts?"),
    "voltage": ("voltage", "v|volts?"),
    "current": ("current", "a|amps?|amperes?"),
}
_PREFIXES = {None: 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "μ": 1e-6, "micro": 1e-6}
# Words that may stand in a column's name without changing its meaning.
_PLAIN = "in|mean|avg|average|total|measured|reading|draw|consumption|display|panel|supply|dc"
_PLAIN += "|code|codes|value|channel|srgb|bit|p|u|i"
_BLANK = re.compile(r"(?i)|-+|nan|#?n/?a")
_NOT_A_READING = re.compile(r"(?i)#.*|(total|sum|mean|average):?")  # A row's first cell.
# Without a unit, these are taken in mW, V and A. Beyond these limits that is unlikely to be meant.
_LIKELY = {"power": (5.0, np.inf), "voltage": (0.5, 50.0), "current": (0.0, 3.0)}


class Readings(NamedTuple):
    """One entry for each row that has a reading.

    Attributes:
      lines: `(n,)` line numbers in the file.
      codes: `(n, 3)` sRGB codes from 0 to 255, or None if the table gives `levels`.
      levels: `(n,)` levels of a monochrome panel, or None.
      brightness: `(n,)` settings of the panel's linear brightness, from 0 to 1.
      total_mw: `(n,)` power, static included.
    """

    lines: np.ndarray
    codes: np.ndarray | None
    levels: np.ndarray | None
    brightness: np.ndarray
    total_mw: np.ndarray


class _Column(NamedTuple):
    name: str
    cells: list[str]


def read(path: str | os.PathLike[str]) -> Readings:
    """Returns the rows that have been filled in."""
    rows, delimiter = tables.read_rows(path, legacy=True)
    try:
        return _parse(rows, delimiter, path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse(rows: list[tables.Row], delimiter: str, path: str | os.PathLike[str]) -> Readings:
    header, body = _header_and_body(rows)
    places = _places(header)
    for row in body:
        tables.require_fit(row, len(header), None)
    body = [row._replace(cells=row.cells + [""] * len(header)) for row in body]
    # A row that shows nothing is a note.
    body = [row for row in body if any(row.cells[places[x]] for x in _SHOWN if x in places)]

    def rows_with(*roles: str) -> list[tables.Row]:
        if not places.keys() >= set(roles):
            return []
        return [x for x in body if not any(_BLANK.fullmatch(x.cells[places[r]]) for r in roles)]

    # An empty power column may have been left in place beside volts and amperes.
    by_current = not rows_with("power")
    filled = rows_with("power") or rows_with("voltage", "current")
    if not filled:
        raise InputError("has no readings; show each pattern, and write its mW under 'power'")
    if len(filled) < len(body):
        logging.getLogger(__name__).warning(
            "%s: skipped %d of %d rows, which have no reading",
            *(path, len(body) - len(filled), len(body)),
        )

    lines = [row.line for row in filled]
    columns = {
        role: _Column(header[place], [row.cells[place] for row in filled])
        for role, place in places.items()
    }
    written = [_split_unit(cell)[0] for column in columns.values() for cell in column.cells]
    table = _Table(columns, lines, tables.decimal_mark(written, delimiter))
    if by_current:
        total_mw = 1e3 * table.metered("voltage") * table.metered("current")
    else:
        total_mw = 1e3 * table.metered("power")
    levels = table.shown("level", 255) if "level" in columns else None
    brightness = table.shown("brightness", 1) if "brightness" in columns else np.ones(len(lines))
    codes = table.codes() if levels is None else None
    return Readings(np.array(lines), codes, levels, brightness, total_mw)


class _Table(NamedTuple):
    """The columns by role, and how their numbers are written."""

    columns: dict[str, _Column]
    lines: list[int]
    decimal_mark: str | None

    def codes(self) -> np.ndarray:
        if not self.columns.keys() & {*_CHANNELS, "grey"}:
            return np.full((len(self.lines), 3), 255.0)  # White, at each brightness.
        roles = _CHANNELS if "red" in self.columns else ("grey",) * 3
        codes = np.stack([self.shown(role, 255) for role in roles], -1)
        if 0 < codes.max() <= 1:
            raise InputError("no colour is above 1; write colours as sRGB codes from 0 to 255")
        return codes

    def shown(self, role: str, highest: float) -> np.ndarray:
        name, cells = self.columns[role]
        values = []
        for line, cell in zip(self.lines, cells, strict=True):
            value = tables.grouped_number(cell.rstrip("% "), self.decimal_mark, line)
            values.append(value * highest / 100 if "%" in name + cell else value)
            if not 0 <= values[-1] <= highest:
                raise InputError(f"line {line}: {role} must be from 0 to {highest}, not {cell}")
        return np.array(values)

    def metered(self, role: str) -> np.ndarray:
        """Returns watts, volts or amperes. A cell's own unit counts before its column's."""
        name, cells = self.columns[role]
        stated, values, unstated = _unit_in_name(name, role), [], []
        for line, cell in zip(self.lines, cells, strict=True):
            number, unit = _split_unit(cell)
            value = tables.grouped_number(number, self.decimal_mark, line)
            factor = _factor(unit, role) if unit else stated
            if (unit and not factor) or not 0 <= value <= 1e9:
                raise InputError(f"line {line}: {cell!r:.40} is not a {role} that a display draws")
            unstated += [] if factor else [value]
            values.append(value * (factor or (1e-3 if role == "power" else 1)))
        low, high = _LIKELY[role]
        if unstated and not low <= max(unstated) <= high:
            raise _unclear_unit(name, role)
        return np.array(values)


def _header_and_body(rows: list[tables.Row]) -> tuple[list[str], list[tables.Row]]:
    """Skips titles, comments, totals and repeated headers, and joins a row of units to names."""
    for index, row in enumerate(rows[:100]):
        roles = set(map(_role, row.cells))
        if roles & _SHOWN.keys() and ("power" in roles or {"voltage", "current"} <= roles):
            rest = (x for x in rows[index + 1 :] if x.cells != row.cells)
            body = [x for x in rest if not _NOT_A_READING.fullmatch(x.cells[0])]
            break
    else:
        widest = max(rows[:100], key=lambda row: len(row.cells))
        raise InputError(
            "needs the columns red, green, blue and power (mW), or voltage and current in place "
            f"of power; line {widest.line} has {', '.join(widest.cells)!r:.80}"
        )
    below = dict(enumerate(body[0].cells if body else []))
    if below and not any(re.fullmatch(r"[\d.,]+ ?%?", cell) for cell in below.values()):
        units = [below.get(i) if _role(x) in _METERED else "" for i, x in enumerate(row.cells)]
        return [f"{x} ({u})" if u else x for x, u in zip(row.cells, units, strict=True)], body[1:]
    return row.cells, body


def _places(header: list[str]) -> dict[str, int]:
    """Returns the index of the column that has each role."""
    places: dict[str, int] = {}
    for index, name in enumerate(header):
        if (role := _role(name)) and places.setdefault(role, index) != index:
            raise InputError(f"{header[places[role]]!r} and {name!r} both give {role}; keep one")
    if 0 < len(missing := [name for name in _CHANNELS if name not in places]) < 3:
        raise InputError(f"has no column {missing[0]!r}; give red, green and blue, or grey alone")
    return places


def _role(name: str) -> str | None:
    words = _words(name)
    for role, spelling in _SHOWN.items():
        if re.fullmatch(spelling, " ".join(words)):
            return role
    for role, (spelling, _) in _METERED.items():
        is_unit = words and all(_factor(word, role) for word in words)
        if is_unit or any(re.match(spelling, word) for word in words):
            return role
    return None


def _unit_in_name(name: str, role: str) -> float | None:
    """Returns the size of the unit that a column's name states, if it states one."""
    words = [re.sub(rf"^(?:{_METERED[role][0]})", "", word) for word in _words(name)]
    factors = {_factor(word, role) for word in words if word}
    if None in factors or len(factors) > 1:
        raise _unclear_unit(name, role)
    return factors.pop() if factors else None


def _unclear_unit(name: str, role: str) -> InputError:
    symbol = _METERED[role][1][0].upper()
    return InputError(
        f"the unit of {name!r} is unclear; name it '{role} ({symbol})' or '{role} (m{symbol})'"
    )


def _factor(unit: str, role: str) -> float | None:
    prefixes = "|".join(filter(None, _PREFIXES))
    found = re.fullmatch(rf"({prefixes})?(?:{_METERED[role][1]})", _normal(unit))
    return _PREFIXES[found[1]] if found else None


def _split_unit(cell: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*\d)\s*([^\W\d_]+)", cell)
    return (found[1], found[2]) if found else (cell, "")


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", re.sub(r"\b(m|milli)[ -](?=[wva])", r"\1", _normal(name)))
    return [word for word in words if not re.fullmatch(_PLAIN, word)]


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()
