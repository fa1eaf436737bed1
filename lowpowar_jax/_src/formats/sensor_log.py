"""Logs from an ambient light sensor: a CSV file of times and light, in any unit of light."""

import collections
import functools
import itertools
import logging
import math
import os
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import log_times, tables
from lowpowar_jax._src.formats.tables import READING, Row, Table
from lowpowar_jax._src.light.display import BRIGHTEST_NITS

_LATEST_START_SECONDS = 60
_HEADER = "a header with a time column and a nits or lux column, such as 'seconds,lux', or --sensor"
# Where sensors share a column of values, another column names each row's sensor.
_VALUE_WORDS = {"state", "value", "reading"}
_SENSOR_WORDS = {"entity", "sensor", "device", "logger", "item", "field", "channel", "serial"}
_NOT_LIGHT = re.compile(r"temp|humid|batter|power|energy|volt|current|pressure|signal|rssi|co$")

_SQUARE_FEET = 1 / 0.3048**2  # In a square metre.
_LUX = 1 / math.pi  # An even surround of L nits puts π L lux on the sensor.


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

    def needed(names: list[str]) -> list[int]:
        times = log_times.columns(names)[:1]
        lights = [index for index in _light_columns(names, sensor) if index not in times]
        return [times[0], lights[0]] if times and lights else []

    table = tables.read_measurements(path, needed, _HEADER)
    with local.naming(path):
        chosen = _choose(_sensors(table, sensor), table, sensor)
        seconds, nits, remarks = _readings(chosen, table, unit, time)
    if remarks:
        logging.getLogger(__name__).warning("%s: %s", path, "; ".join(remarks))
    is_last_at_its_time = np.append(np.diff(seconds) > 0, True)
    return seconds[is_last_at_its_time], nits[is_last_at_its_time]


def _light_columns(names: list[str], sensor: str | None) -> list[int]:
    """Returns those named as light or by `sensor`, or else a column that sensors share."""
    found = [i for i, name in enumerate(names) if _parse_light(name) or _has_name(name, sensor)]
    return found or [i for i, name in enumerate(names) if tables.words(name) & _VALUE_WORDS][:1]


def _has_name(name: str, sensor: str | None) -> bool:
    return sensor is not None and name.casefold() == sensor.casefold()


def _sensors(table: Table, wanted: str | None) -> list[_Sensor]:
    """Returns every series of readings that may be light."""
    names, rows = table.labels, table.rows
    words, sensors = [tables.words(name) for name in names], []
    # Numbers that seldom repeat are a sensor's raw readings, and not its name.
    labels = [
        index
        for index, each in enumerate(words)
        if each & _SENSOR_WORDS and each <= _SENSOR_WORDS | {"id", "name", "number"}
        if (cells := {row.cells[index] for row in rows})
        if 2 * len(cells) <= len(rows) or not all(map(READING.fullmatch, cells - {""}))
    ]
    groups = collections.defaultdict(list)
    clock = log_times.columns(names)[0]
    for row in rows:
        if not labels or row.cells[clock]:  # A row of totals is no sensor.
            groups[" ".join(row.cells[index] for index in labels).casefold()].append(row)
    for column in _light_columns(names, wanted):
        name, light = names[column], _parse_light(names[column])
        unit = "" if light and light.has_unit else table.title_unit
        heard = {
            label: own
            for label, own in groups.items()
            if any(READING.fullmatch(row.cells[column]) for row in own)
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
    light = _parse_light(last)
    return str(last) if _NOT_LIGHT.match(last) or (light and light.has_unit) else "lux"


def _choose(sensors: list[_Sensor], table: Table, wanted: str | None) -> _Sensor:
    if not sensors:
        raise InputError("has no readings under its header")
    if wanted is None:
        lights = [_parse_light(_unit(each, each.rows[0], table)) for each in sensors]
        # Columns may state one sensor's light in several units, but rows name other sensors.
        are_columns = all(each.rows is sensors[0].rows for each in sensors)
        ranks = [(light.rank if are_columns else (True,)) if light else () for light in lights]
        found = [each for each, rank in zip(sensors, ranks, strict=True) if rank == max(ranks)]
    else:
        found = [each for each in sensors if _has_name(each.name, wanted)]
        found = found or [each for each in sensors if wanted.casefold() in each.name.casefold()]
    if len(found) != 1:
        listed = ", ".join(repr(each.name) for each in found or sensors)
        problem = "several light sensors" if found else f"no sensor {wanted!r}, but"
        raise InputError(f"has {problem} {listed:.400}; choose one with --sensor=NAME")
    return found[0]


def _unit(sensor: _Sensor, row: Row, table: Table) -> str:
    """Returns the text that states a row's unit: its own cell in a column of units, if any."""
    light = _parse_light(table.labels[sensor.column])
    is_shared = len(table.labels) == 3 or not light

    def suits(unit: str) -> object:
        return unit if is_shared else light and not light.has_unit and _parse_light(unit)

    return table.unit_of(row, sensor.column, suits) or sensor.unit


def _readings(
    sensor: _Sensor, table: Table, unit: str | None, time: str | None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Returns the seconds and the nits of the usable rows, and what the user should be told."""
    names = table.labels
    clock = log_times.columns(names)[0]
    rows = [row for row in sensor.rows if re.match(r"[^#]*\d", row.cells[clock])]
    if not rows:
        raise InputError(f"has no times under {names[clock]!r}")
    cells = [READING.fullmatch(row.cells[sensor.column]) for row in rows]
    numbers = [row.cells[clock] for row in rows] + [cell["number"] for cell in cells if cell]
    mark, nits = tables.decimal_mark(numbers, table.delimiter), np.full(len(rows), np.nan)
    for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
        if cell and (not cell["unit"] or _parse_light(cell["unit"])):
            factor = _nits_in(unit or cell["unit"] or _unit(sensor, row, table))
            nits[index] = factor * tables.grouped_number(cell["number"], mark, row.line)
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
    used = list(itertools.compress(rows, is_usable))
    reason = "lack a time or a valid reading"
    remarks += tables.skipped_note(sensor.rows, used, sensor.column, reason)
    return seconds[is_usable], nits[is_usable], remarks


def _per(top: str, area: str) -> str:
    return rf"{top} ?(?:/|per)? ?(?:{area} ?-?2|sq(?:uare)? ?{area})"


_CANDELA, _LUMEN = "(?:cd|candelas?)", "(?:lm|lum|lumens?)"
_METRE, _FOOT = "(?:m|met(?:re|er)s?)", "(?:ft|foot|feet)"
# Spelling: (whether it is a luminance, nits in one unit).
_UNITS = {
    _per(_CANDELA, _METRE): (True, 1.0),
    _per(_CANDELA, _FOOT): (True, _SQUARE_FEET),
    _per(_CANDELA, "cm"): (True, 1e4),
    _per(_LUMEN, _METRE): (False, _LUX),
    _per(_LUMEN, _FOOT): (False, _SQUARE_FEET * _LUX),
    "(?:f|ft|foot) ?-?(?:c|cd|candles?)": (False, _SQUARE_FEET * _LUX),
    "(?:f|ft|foot) ?-?(?:l|lamberts?)": (True, _SQUARE_FEET / math.pi),
    "lux|lx": (False, _LUX),
    "nits?|nt|cd(?! ?(?:/|per))": (True, 1.0),
}
_PREFIXES = {None: 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3}
_PREFIX = r"(?<![^\W\d])(?:(k|kilo|m|milli)[ -]?)?"
_QUANTITIES = {"luminance": (True, 1.0), "illuminance": (False, _LUX)}
# Words that may follow a bare quantity without being its unit.
_PLAIN = (
    "value|level|reading|raw|mean|avg|average|sensor|ambient|background|"
    "left|right|front|rear|indoors?|outdoors?|at|eye"
)
_SCALING = r"\blog|\bdb\b|%|[x*×/] ?10+\b|\b10+ ?[x*×l]|\b0\.0*1\b|\b1e|\b(?:centi|deci|micro|mega)"
# Loggers add serial numbers and labels to a name, as in "Intensity, Lux (LGR S/N: 7001, LBL: a)".
_SERIAL = r"\([^(]*\bs/n\b.*|\bs/n\b"


class _Light(NamedTuple):
    """`nits` are those in one unit, or None if the unit is unknown."""

    is_luminance: bool
    nits: float | None
    has_unit: bool = True
    is_photopic: bool = True

    @property
    def rank(self) -> tuple[bool, ...]:
        """Among several columns, plain nits come first, then lux, then other known units."""
        return self.nits in (1, _LUX), self.nits is not None, self.is_luminance, self.is_photopic


def _nits_in(name: str) -> float:
    """Returns the nits in the unit that `name` states."""
    light = _parse_light(name)
    if light is None or light.nits is None:
        raise InputError(
            f"unknown unit of light in {name!r:.80}; give --sensor_unit as lux, klx, fc, nits or fL"
        )
    return light.nits


@functools.lru_cache(maxsize=1024)
def _parse_light(name: str) -> _Light | None:
    """Returns what a name such as `Illuminance (klx)` measures, if that is light."""
    text = unicodedata.normalize("NFKC", name).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|[_·⋅]", " ", text).lower().replace("^", "")
    text = re.sub(r"(?<=[a-z])\.", " ", re.sub(_SERIAL, " ", text))
    is_scaled = re.search(_SCALING, text)
    units = [
        (found.end(), -found.start(), is_luminance, nits * _PREFIXES[found[1]])
        for spelling, (is_luminance, nits) in _UNITS.items()
        for found in re.finditer(rf"{_PREFIX}(?:{spelling})(?![a-z])", text)
    ]
    if units:  # In "Luminance (lux)" or "Lux (fc)", common slips, the last word decides.
        end, _, is_luminance, nits = max(units)
        is_photopic = not re.search(r"(?<!phot)opic|\bm?edi\b|\bmel\b", text)
        is_known = not is_scaled and "/" not in text[end:]
        return _Light(is_luminance, nits if is_known else None, is_photopic=is_photopic)
    if found := re.search(r"(?<![a-z])((?:il)?luminance)(?![a-z])(.*)", text):
        is_luminance, nits = _QUANTITIES[found[1]]
        is_plain = not is_scaled and not re.search(
            r"[^\W\d]", re.sub(rf"\b({_PLAIN})\b", "", found[2])
        )
        return _Light(is_luminance, nits if is_plain else None, has_unit=not is_plain)
    return _Light(False, None, has_unit=False) if re.search(r"\blight\b", text) else None
