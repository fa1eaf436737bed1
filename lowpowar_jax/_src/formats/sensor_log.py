"""Logs from an ambient light sensor: a CSV file of times and light."""

import collections
import functools
import logging
import os
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import light_units, log_times, tables
from lowpowar_jax._src.formats.tables import Row
from lowpowar_jax._src.light.display import BRIGHTEST_NITS

_LATEST_START_SECONDS = 60
_MOST_TITLE_ROWS = 300
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$|##)")  # Not a spreadsheet's #N/A or #DIV/0!.
_READING = re.compile(
    r"(?P<number>[-+\N{MINUS SIGN}]?[.,]?\d[\d\s.,']*(?:[eE][+-]?\d+)?)\s*(?P<unit>[^\W\d].*)?"
)
# Where sensors share a column of values, another column names each row's sensor.
_VALUE_WORDS = {"state", "value", "reading"}
_SENSOR_WORDS = {"entity", "sensor", "device", "logger", "item", "field", "channel", "serial"}
_NOT_LIGHT = re.compile(r"temp|humid|batter|power|energy|volt|current|pressure|signal|rssi|co$")


class _Sensor(NamedTuple):
    """`unit` is text that states the unit, where a row does not."""

    name: str
    unit: str
    column: int
    rows: list[Row]


def read(
    path: str | os.PathLike[str],
    sensor: str | None = None,
    unit: str | None = None,
    time: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns strictly rising seconds since the video's first frame, and the nits at each.

    A log that starts later than a minute is on some other clock, and counts from its first row.
    The options are the flags `--sensor`, `--sensor_unit` and `--sensor_time`.
    """
    rows, delimiter = tables.read_rows(path, legacy=True)
    try:
        titles, names, rows = _split(rows, sensor)
        chosen = _choose(_sensors(titles, names, rows, sensor), names, sensor)
        seconds, nits, remarks = _readings(chosen, names, delimiter, unit, time)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if remarks:
        logging.getLogger(__name__).warning("%s: %s", path, "; ".join(remarks))
    is_last_at_its_time = np.append(np.diff(seconds) > 0, True)
    return seconds[is_last_at_its_time], nits[is_last_at_its_time]


def _split(rows: list[Row], sensor: str | None) -> tuple[list[Row], list[str], list[Row]]:
    """Returns the titles, the names of the columns with their units, and the rows below them."""
    start, time, light = None, 0, 0
    # Titles and rows of units can pass for a header, so the last one above the numbers counts.
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if start is not None and _is_time(row.cells[time % len(row.cells)]):
            break
        times = log_times.columns(row.cells)
        if times and (lights := set(_light_columns(row.cells, sensor)) - {times[0]}):
            start, time, light = index, times[0], min(lights)
    if start is None:
        widest = max(rows[:_MOST_TITLE_ROWS], key=lambda row: len(row.cells))
        raise InputError(
            "needs a header that names a time column and a nits or lux column, such as "
            f"'seconds,lux', or --sensor; line {widest.line} has {', '.join(widest.cells)!r:.80}"
        )
    names = rows[start].cells
    body = [r for r in rows[start + 1 :] if r.cells != names and not _COMMENT.match(r.cells[0])]
    units = [*(body[0].cells if body else ()), *[""] * len(names)]
    if body and not _is_time(units[time]) and not re.match(r"(?i)\W*\d|nan", units[light]):
        names = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=False)]
        del body[0]
    for row in body:
        tables.require_fit(row, len(names), None)
        row.cells[:] = [unicodedata.normalize("NFKC", cell) for cell in row.cells]
        row.cells.extend([""] * (len(names) - len(row.cells)))
    return rows[: start + 3], names, body


def _is_time(cell: str) -> bool:
    return bool(re.match(r"[+.,-]?\d|[^#]*\d:\d", cell))


def _light_columns(names: list[str], sensor: str | None) -> list[int]:
    """Returns those named as light or by `sensor`, or else a column that sensors share."""
    found = [i for i, name in enumerate(names) if light_units.parse(name) or _is(name, sensor)]
    return found or [i for i, name in enumerate(names) if tables.words(name) & _VALUE_WORDS][:1]


def _is(name: str, sensor: str | None) -> bool:
    return sensor is not None and name.casefold() == sensor.casefold()


def _sensors(
    titles: list[Row], names: list[str], rows: list[Row], wanted: str | None
) -> list[_Sensor]:
    """Returns every series of readings that may be light."""
    words, sensors = [tables.words(name) for name in names], []
    lines = (" ".join(row.cells) for row in titles if row.cells != names)
    stated = [found[1] for line in lines if (found := re.fullmatch(r"(?i)\W*units?\W+(.+)", line))]
    # Numbers that seldom repeat are a sensor's raw readings, and not its name.
    labels = [
        index
        for index, each in enumerate(words)
        if each & _SENSOR_WORDS and each <= _SENSOR_WORDS | {"id", "name", "number"}
        if (cells := {row.cells[index] for row in rows})
        if 2 * len(cells) <= len(rows) or not all(map(_READING.fullmatch, cells - {""}))
    ]
    groups = collections.defaultdict(list)
    clock = log_times.columns(names)[0]
    for row in rows:
        if not labels or row.cells[clock]:  # A row of totals is no sensor.
            groups[" ".join(row.cells[index] for index in labels).casefold()].append(row)
    for column in _light_columns(names, wanted):
        name, light = names[column], light_units.parse(names[column])
        unit = stated[-1] if stated and not (light and light.has_unit) else ""
        heard = {
            label: own
            for label, own in groups.items()
            if any(_READING.fullmatch(row.cells[column]) for row in own)
        }
        for label, own in heard.items():
            if light and len(heard) == 1:
                sensors.append(_Sensor(name, unit or name, column, rows))
            elif light or not label:
                sensors.append(_Sensor(f"{label} {name}".strip(), unit or name, column, own))
            else:
                implied = _entity_unit(label) if {"entity", "id"} in words else label
                sensors.append(_Sensor(label, unit or implied, column, own))
    return sensors


def _entity_unit(entity: str) -> str:
    """Home Assistant measures light in lux, even as "luminance". A name ends in its quantity."""
    last = re.findall(r"[^\W\d_]+", f"lux {entity.lower()}")[-1]
    light = light_units.parse(last)
    return str(last) if _NOT_LIGHT.match(last) or (light and light.has_unit) else "lux"


def _choose(sensors: list[_Sensor], names: list[str], wanted: str | None) -> _Sensor:
    if not sensors:
        raise InputError("has no readings under its header")
    if wanted is None:
        lights = [light_units.parse(_unit(each, each.rows[0], names)) for each in sensors]
        # Columns may state one sensor's light in several units, but rows name other sensors.
        are_columns = all(each.rows is sensors[0].rows for each in sensors)
        ranks = [(light.rank if are_columns else (True,)) if light else () for light in lights]
        found = [each for each, rank in zip(sensors, ranks, strict=True) if rank == max(ranks)]
    else:
        found = [each for each in sensors if _is(each.name, wanted)]
        found = found or [each for each in sensors if wanted.casefold() in each.name.casefold()]
    if len(found) != 1:
        listed = ", ".join(repr(each.name) for each in found or sensors)
        problem = "several light sensors" if found else f"no sensor {wanted!r}, but"
        raise InputError(f"has {problem} {listed:.400}; choose one with --sensor=NAME")
    return found[0]


def _unit(sensor: _Sensor, row: Row, names: list[str]) -> str:
    """Returns the text that states a row's unit: its own cell in a column of units, if any."""
    columns = _unit_columns(tuple(names))
    is_shared = len(names) == 3 or not light_units.parse(names[sensor.column])
    column = next((i for i in columns if i == sensor.column + 1 or is_shared), None)
    return sensor.unit if column is None else row.cells[column] or sensor.unit


@functools.lru_cache(maxsize=1)
def _unit_columns(names: tuple[str, ...]) -> list[int]:
    return [i for i, name in enumerate(names) if re.fullmatch(r"(?i)units?(.of.\w+)?", name)]


def _readings(
    sensor: _Sensor, names: list[str], delimiter: str, unit: str | None, time: str | None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Returns the seconds and the nits of the usable rows, and what the user should be told."""
    clock = log_times.columns(names)[0]
    rows = [row for row in sensor.rows if re.match(r"[^#]*\d", row.cells[clock])]
    if not rows:
        raise InputError(f"has no times under {names[clock]!r}")
    cells = [_READING.fullmatch(row.cells[sensor.column]) for row in rows]
    numbers = [row.cells[clock] for row in rows] + [
        cell["number"].strip() for cell in cells if cell
    ]
    mark, nits = tables.decimal_mark(numbers, delimiter), np.full(len(rows), np.nan)
    for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
        if cell and (not cell["unit"] or light_units.parse(cell["unit"])):
            factor = light_units.nits_in(unit or cell["unit"] or _unit(sensor, row, names))
            nits[index] = factor * tables.grouped_number(cell["number"].strip(), mark, row.line)
            if nits[index] > BRIGHTEST_NITS:
                raise InputError(f"line {row.line}: {cell[0]} is brighter than the sun")
    seconds, remark = log_times.read(names, rows, mark, time)
    remarks, steps = [remark] if remark else [], np.diff(seconds)
    if (steps < 0).any():
        if (steps > 0).any() or len(rows) == 2:
            row = rows[np.argmax(steps < 0) + 1]
            raise InputError(
                f"line {row.line}: the time {row.cells[clock]} is before the one above; "
                "sort the rows"
            )
        rows, seconds, nits = rows[::-1], seconds[::-1], nits[::-1]  # The newest came first.
    if seconds[0] > _LATEST_START_SECONDS:
        seconds = seconds - seconds[0]
    if not (is_usable := nits >= 0).any():
        raise InputError("every reading is negative or not a number")
    used = {row.line for row, is_used in zip(rows, is_usable, strict=True) if is_used}
    if skipped := [row for row in sensor.rows if row.line not in used]:
        line, text = skipped[0].line, skipped[0].cells[sensor.column]
        remarks.append(
            f"skipped {len(skipped)} of {len(sensor.rows)} rows that lack a time or a valid "
            f"reading, the first on line {line} ({text!r:.40})"
        )
    return seconds[is_usable], nits[is_usable], remarks
