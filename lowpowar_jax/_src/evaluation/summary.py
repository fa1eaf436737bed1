"""A comparison's figures as tables, for the terminal, a notebook and the report."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from lowpowar_jax._src.evaluation import results
from lowpowar_jax._src.evaluation.results import Measure, Row, group, mean, where

Table = tuple[Sequence[str], Sequence[Sequence[object]]]  # The header, and the lines.


class Column(NamedTuple):
    """How the report shows a column. A limit has a `worst`, which is shown in place of the mean."""

    heading: str
    format: str
    worst: Callable[[Iterable[float]], float] | None = None


COLUMNS = {
    "jod": Column("JOD ↑", ".3f"),
    "contrast_error": Column("Contrast error ↓", ".3f"),
    "psnr": Column("PSNR (dB) ↑", ".2f"),
    "lpips": Column("LPIPS ↓", ".4f"),
    "milo": Column("MILO ↓", ".4f"),
    "pq_lpips": Column("PQ-LPIPS ↓", ".4f"),
    "pq_milo": Column("PQ-MILO ↓", ".4f"),
    "flat": Column("Flat-area spread ↓", ".2f", max),
    "crush": Column("Crushed share ↓", ".4f", max),
    "detail": Column("Detail kept", ".3f", min),
    "harsh": Column("Harsh contrast ↓", ".2f", max),
    "hue": Column("Hue shift ↓", ".2f", max),
    "garish": Column("Garish colour ↓", "z.2f", max),
    "faded": Column("Faded colour ↓", ".2f"),
    "dulled": Column("Chroma of objects ↑", ".2f", min),
    "blown": Column("Blown highlights ↓", ".3f", max),
    "halo": Column("Halo ↓", ".0%", max),
    "unsteady_noise": Column("Change under noise ↓", ".1f", max),
    "unsteady_jpeg": Column("Change under JPEG ↓", ".1f", max),
    "unsteady_bars": Column("Change under bars ↓", ".1f", max),
    "power_used": Column("Power used", ".3f"),
    "total_mw": Column("Total mW", ".1f"),
    "fps": Column("Frames a second ↑", ".3g"),
    "dimmed": Column("Dimmed to fit", ".1%", max),
}
LABELS = (*results.CASE, "method", "display", "panel", "power_caveat")


class Figure(NamedTuple):
    """A cell with a lesser figure beside it, such as its interval."""

    text: str
    note: str = ""

    def __str__(self) -> str:
        return f"{self.text} ({self.note})" if self.note else self.text


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Returns a Markdown table, with floats to four significant digits."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([as_text(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def as_text(cell: object) -> str:
    text = f"{cell:.4g}" if isinstance(cell, float) else "–" if cell is None else str(cell)
    return text.encode(errors="backslashreplace").decode()  # A file's name need not be Unicode.


def column(name: str) -> Column:
    return COLUMNS.get(name) or Column(f"{name} ↑", ".4g")


def condition(power: float, ratio: float) -> str:
    return f"{100 * power:g}% power and {ratio:g}:1"


def conditions(rows: Sequence[Row]) -> list[tuple[float, float]]:
    """Returns each power and ratio. The first is the verdict's: the lowest at the last ratio."""
    pairs = [(row["power"], row["ratio"]) for row in rows]
    first = min(power for power, _ in pairs), pairs[-1][1]
    return list(dict.fromkeys([first, *pairs]))


def power_notes(rows: Iterable[Row]) -> list[str]:
    """Returns a sentence for each display whose milliwatts are not its own."""
    return [
        f"Every figure of power {f'for {label}' if label else 'here'} uses {caveat}."
        for label, each in group(rows, "display").items()
        if (caveat := each[0].get("power_caveat"))
    ]


def share_of_budget(rows: Sequence[Row]) -> float:
    # A black image uses nothing, whatever the method.
    return sum(row["power_used"] / row["power"] or 1 for row in rows) / len(rows)


def for_one_display(rows: Sequence[Row], gains: Sequence[Row], saved: Sequence[Row]) -> list[Table]:
    """Returns the means over all budgets, the verdict's gains, and each budget's figures."""
    names = [name for name in results.columns(rows) if name not in LABELS]
    lines = [
        [ratio, method, *(_overall(each, name) for name in names)]
        for ratio, at_ratio in group(rows, "ratio").items()
        for method, each in group(at_ratio, "method").items()
    ]
    header = ["ratio", "method", *(f"worst {n}" if column(n).worst else n for n in names)]
    found: list[Table] = [(header, lines), *gain_tables(gains)[:1]]
    for measure in results.measures(rows):
        if measure.decides:
            found += _by_budget(f"{measure.name} (gain)", rows, measure, _score_and_gain)
    return [*found, *saving_tables(rows, saved)]


def for_each_display(rows: Sequence[Row], gains: Sequence[Row]) -> list[list[Table]]:
    """Returns, for each condition, a table for each measure, with a line for each display."""
    measures = [each for each in results.measures(rows) if each.decides]
    found = []
    for power, ratio in conditions(rows):
        here, title = where(rows, power=power, ratio=ratio), condition(power, ratio)
        gains_here = where(gains, power=power, ratio=ratio)
        tables = [_across_displays(here, gains_here, measure, title) for measure in measures]
        found.append(tables or [([f"At {title}", "Panel", "Total mW"], _powers(here, gains))])
    return found


def gain_tables(gains: Sequence[Row]) -> list[Table]:
    """Returns a table for each condition, with a line for each method."""
    found: list[Table] = []
    for power, ratio in conditions(gains) if gains else []:
        here = where(gains, power=power, ratio=ratio)
        title = f"Gain at {condition(power, ratio)} (95% interval)"
        names = [results.measure(metric).name for metric in group(here, "metric")]
        lines = [[method, *map(gain, each)] for method, each in group(here, "method").items()]
        found.append(([title, *names], lines))
    return found


def saving_tables(rows: Sequence[Row], saved: Sequence[Row]) -> Iterator[Table]:
    def cell(some: Sequence[Row], measure: Measure) -> Figure:
        dynamic, total = saving(some[0], measure)
        return Figure(dynamic, total and f"{total} of total")

    for measure in results.measures(rows):
        if measure.decides:
            yield from _by_budget(f"Saved at equal {measure.name}", saved, measure, cell)


def measure_table(title: str, rows: Sequence[Row]) -> Table:
    """Returns every measure of each method, as the report shows it."""
    measured = results.columns(rows)
    names = [measure.column for measure in results.measures(rows)]
    names += [name for name in COLUMNS if name in measured and name not in names]

    def cell(some: Sequence[Row], name: str) -> str | None:
        value = _overall(some, name)
        return None if value is None else format(value, column(name).format)

    lines = [
        [method, len(each), *(cell(each, name) for name in names)]
        for method, each in group(rows, "method").items()
    ]
    headings = [f"{x.heading} (worst)" if x.worst else x.heading for x in map(column, names)]
    return [title, "Cases", *headings], lines


def gain(row: Row, spec: str = "+z.3f") -> Figure:
    """Spells a row of gains.csv as the mean and its interval."""
    interval = "" if math.isnan(row["low"]) else f"{row['low']:{spec}} to {row['high']:{spec}}"
    return Figure(format(row["mean"], spec), interval)


def saving(row: Row, measure: Measure) -> tuple[str, str]:
    """Spells the savings of dynamic and of total power in a row of savings.csv."""
    status, saved, total = (row[measure.prefix + x] for x in ("status", "saved", "saved_total"))
    if saved is None:
        return "–" if status == "interpolated" else status, ""  # A black image has no power.
    return f"{saved:z.1%}", "" if total is None else f"{total:z.1%}"


def _overall(rows: Sequence[Row], name: str) -> float | None:
    """Returns the mean, or the worst value of a limit. It is unknown if a case lacks it."""
    if not all(name in row for row in rows):
        return None
    worst = column(name).worst
    return worst(row[name] for row in rows) if worst else mean(rows, name)


def _score_and_gain(rows: Sequence[Row], measure: Measure) -> Figure:
    return Figure(f"{mean(rows, measure.column):.3f}", f"{mean(rows, measure.gain):+z.3f}")


def _by_budget(
    title: str,
    rows: Sequence[Row],
    measure: Measure,
    cell: Callable[[Sequence[Row], Measure], Figure],
) -> Iterator[Table]:
    """Yields a table for each ratio, of methods by budgets."""
    for ratio, at_ratio in group(rows, "ratio").items():
        budgets = [f"At {100 * power:g}%" for power in group(at_ratio, "power")]
        lines = [
            [method, *(cell(some, measure) for some in group(each, "power").values())]
            for method, each in group(at_ratio, "method").items()
        ]
        yield [f"{title}, {ratio:g}:1", *budgets], lines


def _baseline_rows(rows: Sequence[Row], gains: Sequence[Row]) -> dict[str, list[Row]]:
    baseline = gains[0]["baseline"] if gains else results.UNIFORM
    return group(where(rows, method=baseline), "display")


def _powers(rows: Sequence[Row], gains: Sequence[Row]) -> list[list[object]]:
    lines: list[list[object]] = []
    for label, some in _baseline_rows(rows, gains).items():
        note = "from another device" if some[0].get("power_caveat") else ""
        lines.append([label, some[0]["panel"], Figure(f"{mean(some, 'total_mw'):.4g}", note)])
    return lines


def _across_displays(
    rows: Sequence[Row], gains: Sequence[Row], measure: Measure, title: str
) -> Table:
    baselines, lines = _baseline_rows(rows, gains), _powers(rows, gains)
    methods = group(where(gains, metric=measure.column), "method")
    everywhere = [method for method, each in methods.items() if len(each) == len(baselines)]
    for line, (label, baseline) in zip(lines, baselines.items(), strict=True):
        here = where(gains, metric=measure.column, display=label)
        figures = {row["method"]: gain(row) for row in here}
        line += [f"{mean(baseline, measure.column):.3f}", *map(figures.pop, everywhere)]
        line.append(", ".join(f"{method} {figure}" for method, figure in figures.items()) or None)
    score = f"Baseline's {'score' if measure.sign > 0 else 'error'}"
    header = [f"Gain in {measure.name} at {title}", "Panel", "Total mW", score]
    return [*header, *everywhere, "Usual method"], lines
