"""Logs from an ambient light sensor: a CSV file of times and light."""

import datetime
import functools
import logging
import math
import os
import re
import unicodedata
from collections.abc import Callable

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import light_units, tables
from lowpowar_jax._src.light.display import BRIGHTEST_NITS

# A time column is known by a word in its name, which may give the factor to seconds.
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_TIME_WORDS = {"t", "time", "timestamp", "datetime", "elapsed"}
_OTHER_TIME_UNITS = {"d", "day", "days", "frame", "frames", "tick", "ticks", "samples", "cs", "ds"}

_LATEST_START_SECONDS = 60
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|##)")  # Not a spreadsheet's #N/A or #DIV/0!.
_NO_READING = re.compile(r"(?i)[+-]?(nan|inf|infinity)|#?n/?a|null|none|-+|#[A-Z/0]+[!?]")
_THOUSANDS = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+"

_Column = tuple[int, float | None]  # Its index, and its factor if the name gives a unit.


def read(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """Returns strictly rising seconds since the video's first frame, and the nits at each.

    A log that starts later than a minute is on some other clock, and counts from its first row.
    """
    rows, delimiter = tables.read_rows(path, legacy=True)
    rows = _with_units_in_names(rows, *_header(rows, path))
    start, (time_index, to_seconds), light_index = _header(rows, path)
    header, lines, times, lights, to_nits = rows[start].cells, [], [], [], []
    unit_of = _unit_finder(header, rows[: start + 3], light_index, path)
    for row in rows[start + 1 :]:
        if _COMMENT.match(row.cells[0]) or row.cells == header:
            continue
        tables.require_fit(row, len(header), path)
        cells = row.cells + [""] * len(header)
        lines.append(row.line)
        times.append(cells[time_index])
        lights.append(cells[light_index])
        to_nits.append(unit_of(cells) if cells[light_index] else 0)
    if not any(lights):
        raise InputError(f"{path}: has no readings under its header")

    mark = _decimal_mark(times + lights, delimiter)
    seconds, nits = np.full((2, len(lines)), np.nan)
    for index, line in enumerate(lines):
        try:
            seconds[index] = _seconds(times[index], mark, to_seconds)
            # Loggers give other sensors rows of their own.
            if lights[index] and not _NO_READING.fullmatch(lights[index]):
                nits[index] = _number(lights[index], mark) * to_nits[index]
            if nits[index] > BRIGHTEST_NITS:
                raise ValueError(f"{lights[index]} is brighter than the sun")
            if index and seconds[index] < seconds[index - 1]:
                raise ValueError(f"the time {times[index]} is before the one above; sort the rows")
        except ValueError as error:
            raise InputError(f"{path}: line {line}: {error}") from None
    if to_seconds is None and _are_spreadsheet_days(seconds) and ":" not in times[0]:
        raise InputError(f"{path}: the time {times[0]} looks like a spreadsheet date; give seconds")
    if seconds[0] > _LATEST_START_SECONDS:
        seconds -= seconds[0]
    is_usable = nits >= 0
    if not is_usable.any():
        raise InputError(f"{path}: every reading is negative or not a number")
    if strays := [index for index in np.flatnonzero(~is_usable) if lights[index]]:
        logging.getLogger(__name__).warning(
            "%s: skipped %d of %d readings as negative or not a number, the first %r on line %d",
            *(
                path,
                len(strays),
                len(strays) + is_usable.sum(),
                lights[strays[0]],
                lines[strays[0]],
            ),
        )
    seconds, nits = seconds[is_usable], nits[is_usable]
    is_last_at_its_time = np.append(np.diff(seconds) > 0, True)
    return seconds[is_last_at_its_time], nits[is_last_at_its_time]


def _header(rows: list[tables.Row], path: str | os.PathLike[str]) -> tuple[int, _Column, int]:
    """Returns the header's index and the time and light columns."""
    found = None
    # Titles and rows of units can pass for a header, so the last one above the numbers counts.
    for start, row in enumerate(rows[:100]):
        if found and re.match(r"[\d+.,-]", row.cells[found[1][0] % len(row.cells)]):
            break
        lights, times = _light_columns(row.cells), _time_columns([_words(c) for c in row.cells])
        if lights and times and lights[0] != times[0][0]:
            if len(lights) > 1:
                both = " and ".join(repr(row.cells[index]) for index in lights)
                raise InputError(f"{path}: has several light columns, {both}; keep one")
            found = start, times[0], lights[0]
    if found is None:
        widest = max(rows[:100], key=lambda row: len(row.cells))
        raise InputError(
            f"{path}: needs a header that names a time column and a nits or lux column, such as "
            f"'seconds,lux'; line {widest.line} has {', '.join(widest.cells)!r:.80}"
        )
    start, (index, to_seconds), _ = found
    if to_seconds is None and _words(name := rows[start].cells[index]) & _OTHER_TIME_UNITS:
        raise InputError(f"{path}: unknown unit of time in {name!r}; use s, ms, us, ns, min or h")
    return found


def _with_units_in_names(
    rows: list[tables.Row], start: int, time: _Column, light: int
) -> list[tables.Row]:
    """Joins a row of units to the header above it."""
    names = rows[start].cells
    units = [*(rows[start + 1].cells if start + 1 < len(rows) else names), *[""] * len(names)]
    has_number = any(re.match(r"\W*\d", units[index]) for index in (time[0], light))
    if has_number or units[0].startswith("#") or units[: len(names)] == names:
        return rows
    joined = [
        f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)
    ]
    return [*rows[:start], rows[start]._replace(cells=joined), *rows[start + 2 :]]


def _light_columns(names: list[str]) -> list[int]:
    ranks = {i: light.rank for i, name in enumerate(names) if (light := light_units.parse(name))}
    return [index for index, rank in ranks.items() if rank == max(ranks.values())]


def _unit_finder(
    names: list[str], head: list[tables.Row], index: int, path: str | os.PathLike[str]
) -> Callable[[list[str]], float]:
    """Returns a function from a row to the nits in one unit of its reading.

    A column of units counts first, then the light column's name, then a line such as `Unit: fc`.
    """

    @functools.cache
    def nits_in(name: str) -> float:
        light = light_units.parse(name)
        if light is None or light.nits is None:
            raise InputError(
                f"{path}: unknown unit of light in {name!r}; use lux, klx, fc, nits, cd/m² or fL"
            )
        return light.nits

    name, light = names[index], light_units.parse(names[index])
    for row in head if light and not light.has_unit else ():
        if (
            stated := re.fullmatch(r"(?i)\W*units?\W+(.+)", " ".join(row.cells))
            if row.cells != names
            else None
        ):
            name = stated[1]
    units = [i for i, each in enumerate(names) if _words(each) in ({"unit"}, {"units"})]
    column = next((i for i in units if i == index + 1 or len(names) == 3), None)
    return lambda cells: nits_in(name if column is None else cells[column] or name)


def _are_spreadsheet_days(times: np.ndarray) -> bool:
    return bool(36_000 < times[0] < 60_000 and 0 < times[-1] - times[0] < 1)


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return set(re.findall(r"[^\W\d_]+", spaced.lower()))


def _columns(names: list[set[str]], units: dict[str, float]) -> list[_Column]:
    found = ((index, words & units.keys()) for index, words in enumerate(names))
    return [(index, units[min(words)]) for index, words in found if words]


def _time_columns(names: list[set[str]]) -> list[_Column]:
    """Returns the candidates, those with a unit first."""
    # "Acceleration (m/s²)" and "Integration time (ms)" name a unit of time too.
    plain = _TIME_WORDS | _SECONDS.keys() | {"in", "unix", "epoch", "since", "start"}
    with_unit = _columns([words if words <= plain else set() for words in names], _SECONDS)
    others: list[_Column] = [
        (index, _SECONDS.get(min(words & _SECONDS.keys(), default="")))
        for index, words in enumerate(names)
        if words & (_TIME_WORDS | {"seconds"})
    ]
    return with_unit + sorted(others, key=lambda column: not names[column[0]] <= plain)


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """Returns the mark of the first number that cannot be read in two ways, or the usual one."""
    for cell in cells:
        found = re.fullmatch(r"[\d\s.,]*([.,])\d+(?:[eE][+-]?\d+)?", cell)
        if found and not re.fullmatch(_THOUSANDS.format(re.escape(found[1])), cell):
            return found[1]
    # Semicolons go with decimal commas. The other mark, alone, leaves the question open.
    usual, other = ",." if delimiter == ";" else ".,"
    is_open = any(re.fullmatch(_THOUSANDS.format(re.escape(other)), cell) for cell in cells)
    return None if is_open else usual


def _number(cell: str, mark: str | None) -> float:
    if mark is None and re.fullmatch(_THOUSANDS.format("[.,]"), cell):
        raise ValueError(f"{cell!r} is ambiguous; remove thousands separators, or add a decimal")
    separator = r"[\s'.]" if mark == "," else r"[\s',]"
    if re.fullmatch(_THOUSANDS.format(separator) + rf"(?:[{mark or '.'}]\d+)?", cell):
        cell = re.sub(separator, "", cell)
    value = tables.number(cell)
    if not math.isfinite(value):
        raise ValueError(f"{cell} is too large")
    return value


def _seconds(cell: str, mark: str | None, factor: float | None) -> float:
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + tables.number(clock[3])
    if ":" in cell or re.match(r"\d+[-/]", cell):
        try:
            moment = datetime.datetime.fromisoformat(cell)
        except ValueError:
            raise ValueError(
                f"write the time {cell!r} as seconds or as 2025-12-31 23:59:59"
            ) from None
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    value = _number(cell, mark)
    if factor is None and value > 1e11:
        raise ValueError(f"{cell} is too large for seconds; name the column time_ms or time_ns")
    return value * (factor or 1)
