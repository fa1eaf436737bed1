"""Measures our methods on each kind of glasses, and makes the README's table of results.

    python experiments/compare_panels.py --foregrounds=images --output=runs/panels

It is evaluate.py with the setting of docs/results.md, and with that page's tables. A rerun computes
only what is missing.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import comparison_flags
import pages
from absl import flags

from lowpowar_jax import InputError, display, evaluation
from lowpowar_jax._src import local
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import results, steadiness, summary
from lowpowar_jax._src.evaluation.results import UNIFORM, Measure, Row, group, where
from lowpowar_jax._src.evaluation.summary import Figure, Table

_PANELS = {"monocular_600": "OLED", "lcos_600": "LCoS", "green_microled": "Green"}
_COLOR = "+color"
_ARTEFACTS = ("flat", "crush", "detail", "harsh", "dulled", "blown", "halo")

comparison_flags.define(ratios="12", powers="30%", backgrounds="flat")
FLAGS = flags.FLAGS
FLAGS.set_default("side", 600)
FLAGS.set_default("fill", True)
FLAGS.set_default("restore_color", "0,1")
FLAGS.set_default("metrics", "jod,contrast_error,artefacts")
FLAGS.set_default("metric_version", "0.5.7,0.6.0-dev")
_METHODS = flags.DEFINE_list("methods", "network,optimize", "Each a method's name.")
_DISPLAYS = flags.DEFINE_list("displays", list(_PANELS), f"Any of {', '.join(_PANELS)}.")
_PAGES = flags.DEFINE_list("pages", [], "Pages whose tables to replace, as docs/results.md.")

Found = dict[str, evaluation.Results]  # By the panel's name.


def main(positional: list[str]) -> None:
    output, found = Path(FLAGS.output), {}
    with comparison_flags.only_flags(positional):
        arguments = comparison_flags.arguments()
        if not _DISPLAYS.value or FLAGS["display"].present or set(_DISPLAYS.value) - set(_PANELS):
            raise InputError(f"give --displays, with any of {', '.join(_PANELS)}")
        if len(arguments["ratios"]) * len(arguments["powers"]) > 1:
            raise InputError("these tables are for one ratio and one power; use evaluate.py")
        for preset in _DISPLAYS.value:
            own: dict[str, Any] = arguments | {"display": preset, "output": output / preset}
            if display.load(preset).levels:
                own["restore_color"] = 0
            found[_PANELS[preset]] = evaluation.compare(methods=_METHODS.value, **own)
    for kind, make in _TABLES.items():
        header, lines = make(found)
        if not lines:
            continue
        print(table := summary.table(header, lines), end="\n\n")
        # A page marks a table by the output folder's name, as in <!-- panels gains -->.
        for page in _PAGES.value:
            if f"<!-- {output.name} {kind} -->" in local.read_text(page):
                pages.replace_table(page, f"{output.name} {kind}", table)


def _each(found: Found) -> Iterator[tuple[str, str, list[Row]]]:
    """Yields each panel, each method but dimming, and their rows."""
    for panel, measured in found.items():
        for method, rows in group(measured.rows, "method").items():
            if method != UNIFORM:
                yield panel, method, rows


def _measures(found: Found) -> list[Measure]:
    return results.measures(next(iter(found.values())).rows)


def _gains(found: Found) -> Table:
    measures = _measures(found)
    lines = [
        [panel, f"`{method}`", *(pages.gain(rows, each) for each in measures)]
        for panel, method, rows in _each(found)
    ]
    return ["Panel", "Method", *map(comparison_flags.heading, measures)], lines


def _headline(found: Found) -> Table:
    """The gains of the chosen methods in each version, with colour on rows of their own."""
    versions = [each for each in _measures(found) if each.column.startswith("jod")]
    lines: dict[str, list[Figure]] = {}
    for panel, label, rows in _each(found):
        method, has_color, _ = label.partition(_COLOR)
        if method in _METHODS.value:
            name = f"{panel}, with colour restored" if has_color else panel
            lines.setdefault(name, []).extend(pages.gain(rows, each) for each in versions)
    names = [
        f"`{x}`, by {comparison_flags.heading(each).split()[-1]}"
        for x in _METHODS.value
        for each in versions
    ]
    return ["Glasses", *names], [[name, *cells] for name, cells in lines.items()]


def _color(found: Found) -> Table:
    """What restoring the colour adds to each method, image by image."""
    measures, lines = _measures(found), []
    for panel, label, _ in _each(found):
        if (method := label.removesuffix(_COLOR)) != label and where(
            found[panel].rows, method=method
        ):
            rows = where(results.with_gains(found[panel].rows, method, measures), method=label)
            lines.append([panel, f"`{method}`", *(pages.gain(rows, each) for each in measures)])
    return ["Panel", "Colour added to", *map(comparison_flags.heading, measures)], lines


def _savings(found: Found) -> Table:
    def cell(row: Row, measure: Measure) -> str:
        saved, total = (row[measure.prefix + name] for name in ("saved", "saved_total"))
        return "–" if saved is None else f"{saved:z.0%}, or {total:z.1%} of the total"

    measures = [each for each in _measures(found) if each.decides]
    lines = [
        [panel, f"`{row['method']}`", *(cell(row, each) for each in measures)]
        for panel, measured in found.items()
        for row in measured.savings
        if row["method"].removesuffix(_COLOR) in _METHODS.value
    ]
    return ["Panel", "Method", *map(comparison_flags.heading, measures)], lines


def _worst(names: Sequence[str], found: Found) -> Table:
    """Each measure on the image where it is worst."""
    measured = results.columns(next(iter(found.values())).rows)
    shown = [name for name in names if name in measured]
    lines = [
        [panel, f"`{method}`", *pages.worst(rows, shown)]
        for panel, method, rows in _each(found)
        if shown and method.removesuffix(_COLOR) in _METHODS.value
    ]
    return ["Panel", "Method", *(f"`{name}`" for name in shown)], lines


_TABLES: dict[str, Callable[[Found], Table]] = {
    "headline": _headline,
    "gains": _gains,
    "color": _color,
    "savings": _savings,
    "artefacts": functools.partial(_worst, _ARTEFACTS),
    "steadiness": functools.partial(_worst, steadiness.COLUMNS),
}

if __name__ == "__main__":
    launch(main)
