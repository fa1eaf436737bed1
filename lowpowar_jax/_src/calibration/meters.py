"""The columns in which a meter gives power, or voltage and current, and their units."""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import tables


class _Quantity(NamedTuple):
    """Sizes are in watts, volts or amperes, and ranges bound the highest readings of a table."""

    name: str
    spelling: str  # Of a word in a column's name.
    units: tuple[str, ...]  # The symbol comes first.
    default: float  # The unit of a column that states none.
    default_range: tuple[float, float]  # Outside it, that unit is unlikely to be meant.
    possible_range: tuple[float, float]
    typical: float


class _Unit(NamedTuple):
    quantity: _Quantity
    size: float


# The defaults reach as far as a USB port feeds glasses, and the possible as far as a monitor.
_POWER = _Quantity("power", "power|pwr", ("W", "watt"), 1e-3, (5e-3, 15), (5e-4, 100), 0.2)
_VOLTAGE = _Quantity("voltage", "voltage|vbus|vbatt?", ("V", "volt"), 1, (0.5, 50), (0.5, 260), 4)
_CURRENT = _Quantity(
    "current", "current|curr|ibatt?", ("A", "amp", "ampere"), 1, (1e-4, 1.5), (1e-4, 10), 0.05
)
_QUANTITIES = _POWER, _VOLTAGE, _CURRENT
_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6}
_UNITS = {
    f"{prefix}{unit.lower()}{plural}": _Unit(quantity, size)
    for prefix, size in {**_PREFIXES, "milli": 1e-3, "micro": 1e-6, "μ": 1e-6}.items()
    for quantity in _QUANTITIES
    for unit in quantity.units
    for plural in (("", "s") if len(unit) > 1 else ("",))
}
# Words that may stand in a column's name without changing its meaning.
_PLAIN = (
    "in|mean|avg|average|total|measured|measurement|reading|sample|draw|consumption|display|panel|"
    "supply|main|bus|dc|code|codes|value|channel|srgb|bit|units?|p|u|i"
)
# Words that make a column something else than what the display draws.
_UNWANTED = (
    "(min|max)(imum)?|peak|sd|st?d+ev|std|deviation|sigma|err(or)?|uncertainty|noise|ripple|"
    "limit|range|factor|optical|cm|predicted|expected|fit(ted)?"
)
_RAIL = r"(?<![a-z\d])\d+[.,]?\d* ?v\d*\b"  # As in "Current at 3.3 V" or "3V3 power".
_SCALED = r"[(\[]%|[x*×/] ?10+\b|\b(0[.,]0*1|10+|1e-?\d+|10\^-?\d) ?[x*×]? ?[muμ]?[wa]\b"
_BLANK = re.compile(r"(?i)|-+|nan|n/?a|#.*")  # The last are a spreadsheet's errors.
_OVERFLOW = 1e9  # Bench meters write 9.9E37 for a reading beyond their range.
_AGREEMENT = 0.02  # Relative, between two columns that give the same.
_SAME_UNIT_RATIO = 100  # Units are 1000 apart, and two rails of one device far less.


class _Column(NamedTuple):
    """What a label says. It `is_plain` if it has no word but the quantity and the unit."""

    place: int
    label: str
    quantity: _Quantity | None
    unit: _Unit | None
    is_named: bool
    is_plain: bool

    @property
    def rank(self) -> tuple[bool, ...]:
        """A lone letter comes last, because W may be white and A may be a channel."""
        return len(self.label) > 1, self.is_plain, self.is_named, self.unit is not None


class _Series(NamedTuple):
    """A column's readings, with NaN where there is none.

    Attributes:
      numbers: as they are written.
      values: their sizes in watts, volts or amperes.
      has_unit: whether the table or the flag gives every unit.
    """

    column: _Column
    quantity: _Quantity
    numbers: np.ndarray
    values: np.ndarray
    has_unit: bool


class Power(NamedTuple):
    """`total_mw` has an entry for each row, or NaN. `source` names the columns that gave it."""

    total_mw: np.ndarray
    place: int
    source: str
    notes: list[str]


def words(label: str) -> list[str]:
    """Returns the words of a label that bear on its meaning, and its slashes."""
    text = _normalize(re.sub(r"(?<=[A-Za-z][a-z])(?=[A-Z])", " ", label)).replace(" per ", "/")
    text = re.sub(r"(power|pwr|voltage|current)", r" \1 ", re.sub(_RAIL, " ", text))
    text = re.sub(r"\b([muμ]|milli|micro)[ -](?=[wva])", r"\1", text)
    return [word for word in re.findall(r"[^\W\d_]+|/", text) if not re.fullmatch(_PLAIN, word)]


def places(labels: list[str]) -> list[int]:
    """Returns the columns that may be a meter's."""
    return [column.place for column in _columns(labels)]


def read(table: tables.Table, mark: str | None, flag: str | None) -> Power | None:
    """Returns the power of each row, if any has one. `flag` is `--meter_unit`."""
    given = [_unit(text) for text in flag.split(",")] if flag else []
    if None in given:
        raise InputError(f"--meter_unit={flag}: give units such as mW or uW, or two as in mV,uA")
    flagged = {unit.quantity: unit for unit in given if unit}
    table = table._replace(unit_columns=[*table.unit_columns, *_unnamed_unit_columns(table)])
    columns = _filled_columns(table)

    def best(quantity: _Quantity) -> _Series | None:
        own = [column for column in columns if column.quantity == quantity]
        tied = [column for column in own if column.rank == max(each.rank for each in own)]
        series = [_series(table, each, quantity, mark, flagged.get(quantity)) for each in tied]
        for other in series[1:]:
            if not np.isclose(np.nanmax(other.values), np.nanmax(series[0].values), _AGREEMENT):
                pair = f"{series[0].column.label!r} and {other.column.label!r}"
                raise InputError(f"{pair} both give {quantity.name}, and differ; keep one")
        return series[0] if series else None

    power = best(_POWER)
    try:
        voltage, current = best(_VOLTAGE), best(_CURRENT)
    except InputError:
        if not power:
            raise
        voltage = current = None  # They are not needed.
    if voltage and current and (not power or _is_product_surer(power, voltage, current)):
        factors = [voltage, current]
    elif power:
        factors = [power]
    else:
        return None

    source, notes = " × ".join(map(_describe, factors)), []
    for each in factors:
        if each.quantity not in flagged:
            _require_likely_unit(each)
        if np.nanmin(each.numbers) < 0:
            notes.append(f"{each.column.label!r} is negative throughout, so its sign is dropped")
    kinds, used = {_POWER, *(each.quantity for each in factors)}, [f.column for f in factors]
    if rivals := [repr(c.label) for c in columns if c.quantity in kinds and c not in used]:
        notes.append(f"the power is from {source}, and not from {', '.join(rivals):.200}")
    total_mw = 1e3 * np.prod([each.values for each in factors], axis=0)
    return Power(total_mw, used[-1].place, source, notes)


def _columns(labels: list[str]) -> list[_Column]:
    """Returns those that name a quantity or a unit, and those such as `Value` that could be any."""
    columns = []
    for place, label in enumerate(labels):
        found = words(label)
        named = [q for word in found for q in _QUANTITIES if re.fullmatch(q.spelling, word)]
        # A word before a slash is the top of another unit, such as mW/sr.
        tops = [word for word, then in zip(found, [*found[1:], ""], strict=False) if then != "/"]
        units = [unit for word in tops if (unit := _unit(word))]
        units = [unit for unit in units if unit.quantity in named] or units
        quantity = units[-1].quantity if units else named[0] if named else None
        is_unwanted = any(re.fullmatch(_UNWANTED, word) for word in found) or (
            quantity == _VOLTAGE and "shunt" in _normalize(label)
        )
        if (quantity and not is_unwanted) or (re.match(r"[^\W\d]", label) and not found):
            is_scaled = re.search(_SCALED, _normalize(label))
            is_plain = len(found) - found.count("/") <= len(named) + len(units) and not is_scaled
            unit = units[-1] if units and not is_scaled else None
            columns.append(_Column(place, label, quantity, unit, quantity in named, is_plain))
    return columns


def _filled_columns(table: tables.Table) -> list[_Column]:
    """Returns those with a number other than 0, whose unit may tell the column's quantity."""
    filled = []
    for column in _columns(table.labels):
        for row in table.rows:
            if re.match(r"[^\w#]*[0.,]*[1-9]", cell := row.cells[column.place]):
                unit = _unit(_split_unit(cell)[1] or table.unit_of(row, column.place, _unit))
                quantity = column.quantity or (unit.quantity if unit else None)
                filled.append(column._replace(quantity=quantity))
                break
    return filled


def _unnamed_unit_columns(table: tables.Table) -> list[int]:
    """Returns the columns that hold nothing but units. Single letters may be names."""
    cells = ({row.cells[i] for row in table.rows} - {""} for i in range(len(table.names)))
    return [i for i, c in enumerate(cells) if all(map(_unit, c)) and any(len(x) > 1 for x in c)]


def _series(
    table: tables.Table, column: _Column, quantity: _Quantity, mark: str | None, flag: _Unit | None
) -> _Series:
    """A cell's own unit counts first, then its row's, the flag, the label and a title."""

    def size(text: str) -> float | None:
        unit = _unit(text)
        return unit.size if unit and unit.quantity == quantity else None

    stated = flag or column.unit
    usual = stated.size if stated else size(table.title_unit)
    numbers, sizes = np.full((2, len(table.rows)), np.nan)
    has_unit = True
    for index, row in enumerate(table.rows):
        if _BLANK.fullmatch(cell := row.cells[column.place]):
            continue
        number, own = _split_unit(cell)
        numbers[index] = tables.grouped_number(number, mark, row.line)
        if (own and not size(own)) or abs(numbers[index]) > _OVERFLOW:
            raise InputError(f"line {row.line}: {cell!r:.40} is not a {quantity.name} of a display")
        of_row = own or table.unit_of(row, column.place, lambda text: not stated and size(text))
        if not (usual or _unit(of_row)) and re.search(r"[^\W\d]", of_row):
            raise InputError(
                f"line {row.line}: the unit {of_row!r:.40} is unknown; give --meter_unit"
            )
        sizes[index] = size(of_row) or usual or quantity.default
        has_unit &= bool(size(of_row) or usual)
    # A battery that discharges, or a meter wired the other way round, gives one sign throughout.
    if np.nanmin(numbers) < 0 < np.nanmax(numbers):
        row = table.rows[np.nanargmin(numbers)]
        raise InputError(
            f"line {row.line}: {row.cells[column.place]!r:.40} is negative, and other readings of "
            f"{quantity.name} are not; measure with no charger, and with the meter zeroed"
        )
    return _Series(column, quantity, numbers, abs(numbers) * sizes, has_unit)


def _is_product_surer(power: _Series, voltage: _Series, current: _Series) -> bool:
    """Returns whether voltage and current say more clearly what the display draws."""
    if power.has_unit or not (voltage.has_unit and current.has_unit):
        return not (power.column.is_named or power.column.is_plain)  # As with "Laser (mW)".
    watts, product = np.nanmax(power.values), np.nanmax(voltage.values) * np.nanmax(current.values)
    is_same_unit = 1 / _SAME_UNIT_RATIO < watts / product < _SAME_UNIT_RATIO
    return not (is_same_unit and power.column.is_plain)


def _require_likely_unit(series: _Series) -> None:
    """Refuses an unknown unit, or one that makes the readings no display's."""
    quantity, highest = series.quantity, np.nanmax(series.values)
    low, high = quantity.possible_range if series.has_unit else quantity.default_range
    # One slip of the pen is not a wrong unit.
    is_in_range = low <= highest and np.nanquantile(series.values, 0.9, method="higher") <= high
    if is_in_range and (series.has_unit or series.column.is_plain):
        return
    symbol, written = quantity.units[0], np.nanmax(abs(series.numbers))
    prefix = min(_PREFIXES, key=lambda p: abs(np.log(written * _PREFIXES[p] / quantity.typical)))
    size = "" if is_in_range else f", as {highest:.3g} {symbol} is no likely {quantity.name}"
    raise InputError(
        f"the unit of {series.column.label!r} is unclear{size}; if it is {prefix}{symbol}, name "
        f"the column '{quantity.name} ({prefix}{symbol})' or give --meter_unit={prefix}{symbol}"
    )


def _describe(series: _Series) -> str:
    default = "m" * (series.quantity.default < 1) + series.quantity.units[0]
    return repr(series.column.label) + ("" if series.has_unit else f" (in {default}, the default)")


def _split_unit(cell: str) -> tuple[str, str]:
    reading = tables.READING.fullmatch(cell)
    return (reading["number"], reading["unit"] or "") if reading else (cell, "")


def _unit(text: str) -> _Unit | None:
    """Reads a unit as meters write it: `mA`, `mA DC`, `ADC` or `Amp DC`."""
    return _UNITS.get(re.sub(r"dc|[\W_]", "", _normalize(text)))


def _normalize(text: str) -> str:
    return unicodedata.normalize("NFKC", text).lower()
