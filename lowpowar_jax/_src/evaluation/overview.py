"""A comparison on several displays: their names, and a table with a row for each."""

import os
import re
import urllib.parse
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import markup, report, results, summary
from lowpowar_jax._src.evaluation.markup import tag
from lowpowar_jax._src.evaluation.results import BASELINE, MEASURES, Row
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.mapping import checks

_ABOUT = (
    "The power and the score or error are those of uniform dimming. The other figures are each "
    "method's mean gain over it on the same display; higher is better. A monochrome panel is "
    "scored in grey, against the grey original. Each display's name leads to its own report."
)


def labelled(given: Any) -> dict[str, Display]:
    """Reads `{label: display}` or a list. Each label becomes the name of a folder."""
    pairs = given.items() if isinstance(given, Mapping) else [(_name(x), x) for x in given]
    found: dict[str, Display] = {}
    for label, display in pairs:
        loaded = checks.display(display)
        if not (isinstance(label, str) and re.fullmatch(r"\w([\w +-]*\w)?", label)):
            raise InputError(f"displays: {label!r} cannot name a folder; use letters and digits")
        if label.casefold() in map(str.casefold, found):
            raise InputError(f"displays: two are labelled {label}")
        found[label] = loaded
    if not found:
        raise InputError("displays needs at least one entry")
    return found


def kind(display: Display) -> str:
    """Returns "emissive", "backlit" or "monochrome"."""
    return type(panel_of(display)).__name__.lower()


def tables(rows: Sequence[Row]) -> Iterator[summary.Table]:
    """Yields a table for each condition and measure, the lowest power at the last ratio first."""
    conditions = [(row["power"], row["ratio"]) for row in rows]
    first = min(power for power, _ in conditions), conditions[-1][1]
    for condition in dict.fromkeys([first, *conditions]):
        here = [row for row in rows if (row["power"], row["ratio"]) == condition]
        for metric in _measured(rows):
            yield _table(here, metric, results.condition(*condition))


def render(rows: Sequence[Row], settings: Mapping[str, str]) -> str:
    """Returns the page that leads to each display's report."""

    def link(label: str) -> str:
        return tag("a", label, href=f"{urllib.parse.quote(label)}/report.html")

    drawn = [
        markup.table(header, [[link(label), *cells] for label, *cells in lines])
        for header, lines in tables(rows)
    ]
    title, shown = "Tone mapping on each kind of panel", len(_measured(rows))
    body = [
        tag("h1", title),
        tag("p", _ABOUT, class_="note"),
        tag("div", (tag("p", text) for text in results.power_notes(rows)), class_="warning"),
        *drawn[:shown],
    ]
    if drawn[shown:]:
        body.append(tag("details", tag("summary", "Other budgets and ratios"), drawn[shown:]))
    return report.page(title, body, settings)


def _measured(rows: Sequence[Row]) -> list[str | None]:
    """Returns the measures that were taken. Without any, one table still gives the power."""
    return [metric for metric in MEASURES if metric in rows[0]] or [None]


def _table(rows: Sequence[Row], metric: str | None, condition: str) -> summary.Table:
    displays = results.by_display(rows)
    methods = {
        label: results.group(results.parse(each), "method") for label, each in displays.items()
    }
    everywhere = [
        name
        for name in next(iter(methods.values()))
        if name != BASELINE and all(name in each for each in methods.values())
    ]
    lines = []
    for label, (row, *_) in displays.items():
        dimming = methods[label].pop(BASELINE)
        mark = " (from another device)" if row.get("power_caveat") else ""
        line = [label, row["panel"], f"{results.mean(dimming, 'total_mw'):.4g}{mark}"]
        if metric:
            gain = MEASURES[metric].gain
            gains = {name: f"{results.mean(x, gain):+z.3f}" for name, x in methods[label].items()}
            line += [f"{results.mean(dimming, metric):.3f}", *map(gains.pop, everywhere)]
            line.append(", ".join(map(" ".join, gains.items())) or "–")
        lines.append(line)
    if not metric:
        return [f"At {condition}", "Panel", "Total mW"], lines
    title = f"Gain in {MEASURES[metric].name} at {condition}"
    score = f"Dimming's {'score' if MEASURES[metric].sign > 0 else 'error'}"
    return [title, "Panel", "Total mW", score, *everywhere, "Usual method"], lines


def _name(display: Any) -> str:
    if isinstance(display, str | os.PathLike):
        return re.sub(r"[^\w-]+", "_", Path(display).stem).strip("-")
    return kind(checks.display(display))
