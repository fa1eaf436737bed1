"""The times of a log's rows, from numbers, clocks and dates in one column or several."""

import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import tables

_HOUR, _DAY = 3600, 86400
# Dates are never on the video's clock. A start two days late tells the reader so, in any time zone.
_DATED_START_SECONDS = 2 * _DAY
# A time column is known by a word in its name, which may give the factor to seconds.
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nanos", "nanoseconds"), 1e-9),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), _HOUR),
}
_DATE_WORDS = {"date", "datum", "fecha", "yyyy"}
_TIME_WORDS = {"t", "time", "timestamp", "datetime", "elapsed", "seconds", "hh", "changed"}
_TIME_WORDS |= {"updated", "created", "zeit", "uhrzeit", "zeitstempel", "heure", "hora"}
_PLAIN_WORDS = {"in", "unix", "epoch", "since", "start", "last", "at", "local", "utc", "gmt"}
_OTHER_UNITS = {"d", "day", "days", "frame", "frames", "tick", "ticks", "samples", "cs", "ds"}

_CLOCK = re.compile(
    r"(?i)(?:(?<=\d)T)?(?P<h>\d+):(?P<m>[0-5]?\d)(?::(?P<s>[0-5]?\d))?(?:[.,:](?P<part>\d+))?(?!\d)"
    r"\s*(?:(?P<half>[ap])\.? ?m\b\.?)?\s*(?P<zone>Z|UTC|GMT|[A-Z]{1,3}T\b(?<!OCT|SAT)(?<!SEPT))?"
    r"\s*(?P<offset>[+-]\d\d?(?::?\d\d)?(?![\d/.-]))?(?: \(.*\))?"
)
# Hours east of Greenwich. They matter only where a log changes from one to another.
_ZONES = {"": 0, "Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
_ZONES |= {f"{c}{s}T": d - 5 - i for i, c in enumerate("ECMP") for d, s in enumerate("SD")}
_DATE_FORMATS = {
    "dmy": ("%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y"),
    "mdy": ("%m %d %Y", "%m %d %y", "%b %d %Y", "%b %d %y"),
    "ymd": ("%Y %m %d", "%y %m %d", "%Y %b %d", "%Y%m%d"),
}
_NOT_OF_A_DATE = r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bat\b"
_SERIAL_DAYS = 36_000, 60_000  # A spreadsheet's numbers for the years 1998 to 2064.
_UNIX_SECONDS = 1e9, 4e9  # The years 2001 to 2096.


class Times(NamedTuple):
    """`seconds` count from an arbitrary moment, and `remark` is something to tell the user."""

    seconds: np.ndarray
    remark: str = ""


def columns(names: list[str]) -> list[int]:
    """Returns the columns that may hold the time, the likeliest first."""
    known, ranks = _TIME_WORDS | _DATE_WORDS, {}
    for index, name in enumerate(names):
        words = tables.words(name)
        # "Acceleration (m/s²)" and "Integration time (ms)" name a unit of time too.
        is_plain = words <= known | _PLAIN_WORDS | _SECONDS.keys()
        has_unit = is_plain and bool(words & _SECONDS.keys())
        if (has_unit or words & known) and not re.match(r"\W*\d", name):
            ranks[index] = not has_unit, not words & _TIME_WORDS, not is_plain, words == {"t"}
    return sorted(ranks, key=ranks.__getitem__)


def read(names: list[str], rows: list[tables.Row], mark: str | None, stated: str | None) -> Times:
    """Returns each row's time. `mark` is the decimal mark, and `stated` is `--sensor_time`."""
    found, words = columns(names), [tables.words(name) for name in names]
    first, main = rows[0].cells, found[0]
    if words[main] == {"ms"} and found[1:] and all(len(row.cells[main]) < 4 for row in rows):
        rest = read([*names[:main], "", *names[main + 1 :]], rows, mark, stated)
        return rest._replace(seconds=rest.seconds + _numbers(rows, main, mark) / 1000)

    def parts(*wanted: str) -> list[str]:
        return [f"{{{words.index({word})}}}" for word in wanted if {word} in words]

    dates = [i for i in found if words[i] & _DATE_WORDS and i != main and ":" not in first[i]]
    date = f"{{{dates[0]}}}" if dates else "-".join(parts("year", "month", "day"))
    name = " ".join(names[index] for index in [*dates[:1], main])
    if parts("hour") and parts("minute"):
        template, name = f"{date} {':'.join(parts('hour', 'minute', 'second'))}", "hh:mm"
    elif not re.search(r":|\d[-/T]\d|\.\d+\.", first[main]):
        values = _numbers(rows, main, mark)
        if dates and re.fullmatch(r"\d{5}", first[dates[0]]) and values.max() < 1:
            return Times(_DAY * (_numbers(rows, dates[0], mark) + values))
        return Times(values * _unit(values, names[main], stated))
    else:  # A date of its own counts only if the time has none.
        has_date = re.search(r"\d", _CLOCK.sub("", first[main])) and ":" in first[main]
        template = f"{'' if has_date else date} {{{main}}}"
    texts = [template.format(*row.cells).strip() for row in rows]
    return _from_text(texts, [row.line for row in rows], f"{stated or ''} {name}".lower())


def _numbers(rows: list[tables.Row], column: int, mark: str | None) -> np.ndarray:
    return np.array([tables.grouped_number(row.cells[column], mark, row.line) for row in rows])


def _unit(values: np.ndarray, name: str, stated: str | None) -> float:
    """Returns the seconds in one unit of a column of numbers."""
    words = tables.words(name)
    if stated == "days":
        return _DAY
    if units := {stated or ""} & _SECONDS.keys() or words & _SECONDS.keys():
        return _SECONDS[min(units)]
    if _SERIAL_DAYS[0] < values[0] < _SERIAL_DAYS[1]:
        # Seconds since midnight have this size too. Days are whole seconds in endless decimals.
        is_endless = not _are_whole(values * 1000, 1e-3) and _are_whole(values * _DAY, 0.05)
        if is_endless or 0 < np.ptp(values) < 1 or words & _DATE_WORDS:
            return _DAY
    if values.max() <= 1e11 and not words & _OTHER_UNITS:
        return 1
    for unit in (1e-3, 1e-6, 1e-9):
        # A phone's nanoseconds since it was switched on would put the readings hours apart.
        is_dense = np.ptp(values) * unit <= _HOUR * len(values)
        if is_dense and _UNIX_SECONDS[0] < values[0] * unit < _UNIX_SECONDS[1]:
            return unit
    raise InputError(f"unknown unit of time in {name!r}; give it, as in --sensor_time=ms")


def _are_whole(values: np.ndarray, tolerance: float) -> bool:
    return bool(np.abs(values - values.round()).max() < tolerance)


def _from_text(texts: list[str], lines: list[int], name: str) -> Times:
    dates, clocks, zones = [], np.zeros(len(texts)), []
    for index, (text, line) in enumerate(zip(texts, lines, strict=True)):
        if ":" not in text:
            text = re.sub(r"(?<=\d )(\d\d?)\.(\d\d)\.(\d\d)$", r"\1:\2:\3", text)
        with contextlib.suppress(ValueError):  # ISO 8601 has forms without colons.
            text = text if ":" in text else datetime.datetime.fromisoformat(text).isoformat()
        dates.append(date := _CLOCK.sub(" ", text, 1).strip())
        clock = _CLOCK.search(text)
        if ":" in date or not (clock or re.fullmatch(r"\w+[-/. ]+\w+[-/., ]+\d{4}", date)):
            raise InputError(f"line {line}: cannot read the time {text!r}")
        clocks[index] = _clock_seconds(clock, bool(date), name, line) if clock else 0
        zones.append(((clock["zone"] or "").upper(), clock["offset"]) if clock else ("", None))
    if len(set(zones)) > 1:
        clocks -= [_offset_seconds(*zone) - _offset_seconds(*zones[0]) for zone in zones]
    if not any(dates):  # A clock that goes back by half a day or more has passed midnight.
        return Times(clocks + _DAY * np.cumsum(np.diff(clocks, prepend=0) < -_DAY / 2))

    is_local = set(zones) == {("", None)} and not re.search("utc|gmt", name)
    return _from_dates(dates, clocks, lines, name, is_local)


def _from_dates(
    dates: list[str], clocks: np.ndarray, lines: list[int], name: str, is_local: bool
) -> Times:
    """Tries each order of day, month and year on all the dates, and refuses to guess."""
    fits = {}
    for order, days in _day_numbers(dates, name):
        seconds = _DATED_START_SECONDS + (days - days.min()) * _DAY + clocks
        fits[order] = _without_daylight_saving(seconds, days, lines) if is_local else Times(seconds)
    if not fits and len(set(dates)) == 1:  # One date, in any language, changes nothing.
        return Times(_DATED_START_SECONDS + clocks)
    if not fits:
        raise InputError(
            f"cannot read the dates from {dates[0]!r} to {dates[-1]!r} in one order of day, month "
            "and year; write them as 2025-12-31"
        )
    faults = {order: _faults(times.seconds) for order, times in fits.items()}
    rivals = [fits[order] for order in fits if faults[order] == min(faults.values())]
    best = min(rivals, key=lambda times: np.ptp(times.seconds))
    is_usual = "." in dates[0] and best is fits.get("dmy")  # Dots go with the day first.
    if not is_usual and any(not np.array_equal(each.seconds, best.seconds) for each in rivals):
        raise InputError(
            f"the dates from {dates[0]} to {dates[-1]} may have the day or the month first; give "
            "--sensor_time=dmy or --sensor_time=mdy"
        )
    return best


def _clock_seconds(clock: re.Match[str], has_date: bool, name: str, line: int) -> float:
    hours, minutes, part = int(clock["h"]), int(clock["m"]), float(f"0.{clock['part'] or 0}")
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "p")
    elif not clock["s"] and not has_date:
        form = re.search("hh:mm|mm:ss", name)
        if clock["part"] or (form and form[0] == "mm:ss"):
            return 60 * hours + minutes + part
        if not form:
            raise InputError(
                f"line {line}: {clock[0]} may begin with hours or minutes; give "
                "--sensor_time=hh:mm or --sensor_time=mm:ss"
            )
    if clock["part"] and clock.string[clock.start("part") - 1] == ":":
        part = int(clock["part"]) / 10 ** max(len(clock["part"]), 3)  # Phone apps' milliseconds.
    return _HOUR * hours + 60 * minutes + int(clock["s"] or 0) + part


def _offset_seconds(zone: str, offset: str | None) -> int:
    if offset:
        digits = offset[1:].replace(":", "")
        hours, minutes = divmod(int(digits), 100) if len(digits) > 2 else (int(digits), 0)
        return (_HOUR * hours + 60 * minutes) * (-1 if offset[0] == "-" else 1)
    if zone not in _ZONES:
        raise InputError(f"changes its time zone, and {zone} is unknown; write it as +01:00")
    return _HOUR * _ZONES[zone]


def _day_numbers(dates: list[str], name: str) -> Iterable[tuple[str, np.ndarray]]:
    """Yields the ordinals of the days, with each order that fits every date."""
    if all(re.fullmatch(r"\d{5}", date) for date in dates):
        yield "days", np.array(dates, int) + datetime.date(1899, 12, 30).toordinal()
    plain = {
        date: " ".join(
            re.findall(r"\d+|(?<![a-z])[a-z]{3}", re.sub(_NOT_OF_A_DATE, "", date.lower()))
        )
        for date in set(dates)
    }
    stated = re.search(r"\b(d+\W?m+\W?y|m+\W?d+\W?y|y+\W?m+\W?d)", name)
    for order, formats in _DATE_FORMATS.items():
        for form in formats if not stated or stated[0][0] == order[0] else ():
            with contextlib.suppress(ValueError):
                days = {
                    k: datetime.datetime.strptime(v, form).toordinal() for k, v in plain.items()
                }
                yield order, np.array([days[date] for date in dates])


def _faults(seconds: np.ndarray) -> tuple[bool, bool]:
    """A wrong order of day, month and year often makes time turn round, or skip a year."""
    steps = np.diff(seconds)
    return bool((steps < 0).any() and (steps > 0).any()), bool((abs(steps) > 300 * _DAY).any())


def _without_daylight_saving(seconds: np.ndarray, days: np.ndarray, lines: list[int]) -> Times:
    """Undoes a jump of one hour on a Sunday night in spring or autumn, when clocks are changed."""
    steps, remark = np.diff(seconds), ""
    usual = np.quantile(abs(steps), 0.25, method="lower") if steps.size else 0
    hours = seconds % _DAY // _HOUR
    for index in np.flatnonzero((hours[:-1] <= 3) & (steps != 0)):
        jump, day = np.sign(steps[index]) * _HOUR, datetime.date.fromordinal(days[index])
        is_season = day.isoweekday() == 7 and day.month in (3, 4, 9, 10, 11)
        skips_an_hour = hours[index + 1] - hours[index] == 1 + jump / _HOUR
        is_in_step = 0 < steps[index] - jump <= max(2 * usual, 60) < _HOUR + 1
        if is_season and skips_an_hour and is_in_step:
            seconds[index + 1 :] -= jump
            remark = f"the jump on line {lines[index + 1]} is taken as a change of daylight saving"
    return Times(seconds, remark)
