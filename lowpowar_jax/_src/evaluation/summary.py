"""A run's means as tables, for the terminal, a notebook and the docs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lowpowar_jax._src.evaluation import markup, results, savings, steadiness
from lowpowar_jax._src.evaluation.results import MEASURES, Result, Row

# These are limits, so the worst case is the one to show.
_AT_MOST = ("flat", "crush", "hue", "harsh", "garish", "blown", "dimmed", *steadiness.COLUMNS)
WORST = dict.fromkeys(_AT_MOST, max) | {"detail": min, "dulled": min}

Table = tuple[Sequence[str], Sequence[Sequence[Any]]]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Returns a Markdown table, with floats to four significant digits."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([_text(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def as_html(found: Iterable[Table]) -> str:
    return "".join(markup.table(head, [[*map(_text, r)] for r in rows]) for head, rows in found)


def tables(rows: Sequence[Row], saved: Sequence[Row]) -> Iterator[Table]:
    """Yields the means over all budgets, then each measure and its savings at each budget."""
    parsed = results.parse(rows)
    names = list(dict.fromkeys(name for result in parsed for name in result.metrics))
    lines = [
        [ratio, method, *(overall(each, name) for name in names)]
        for ratio, at_ratio in results.group(parsed, "ratio").items()
        for method, each in results.group(at_ratio, "method").items()
    ]
    yield ["ratio", "method", *(f"worst {n}" if n in WORST else n for n in names)], lines
    for metric, measure in MEASURES.items():
        scored = [result for result in parsed if measure.gain in result.metrics]
        for ratio, at_ratio in results.group(scored, "ratio").items():
            budgets = [f"At {100 * power:g}%" for power in results.group(at_ratio, "power")]
            lines = [
                [method, *(_with_gain(x, metric) for x in results.group(each, "power").values())]
                for method, each in results.group(at_ratio, "method").items()
            ]
            yield [f"{'JOD' if metric == 'jod' else metric} (gain), {ratio:g}:1", *budgets], lines
    yield from savings.as_tables(saved, lambda a, b: f"{a} ({b} of total)" if b else a)


def overall(some: Sequence[Result], name: str) -> float | None:
    """Returns the mean, or the worst value of a limit, which is unknown if a case lacks it."""
    if name not in WORST:
        return results.mean(some, name)
    if not all(name in result.metrics for result in some):
        return None
    return WORST[name]((result.metrics[name] for result in some), default=None)


def _with_gain(some: Sequence[Result], metric: str) -> str:
    return f"{results.mean(some, metric):.3f} ({results.mean(some, MEASURES[metric].gain):+z.3f})"


def _text(cell: object) -> str:
    text = f"{cell:.4g}" if isinstance(cell, float) else "–" if cell is None else str(cell)
    return markup.printable(text)
