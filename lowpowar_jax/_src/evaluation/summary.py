"""A run's means as a Markdown table, for the terminal and the docs."""

from collections.abc import Iterable, Sequence

from lowpowar_jax._src.evaluation import results, savings
from lowpowar_jax._src.evaluation.results import Row

# These are limits, so the worst case is the one to show.
_WORST = {"flat": max, "crush": max, "hue": max, "detail": min}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Returns a Markdown table, with floats to four significant digits."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([f"{c:.4g}" if isinstance(c, float) else str(c) for c in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _by_method(rows: Sequence[Row]) -> str:
    """Returns one line for each ratio and method, over all images, backgrounds and powers."""
    parsed = results.parse(rows)
    names = list(dict.fromkeys(name for result in parsed for name in result.metrics))
    lines = []
    for ratio, at_ratio in results.group(parsed, "ratio").items():
        for method, each in results.group(at_ratio, "method").items():
            values = [
                _WORST[name](r.metrics[name] for r in each)
                if name in _WORST
                else results.mean(each, name)
                for name in names
            ]
            lines.append([ratio, method, *("–" if v is None else v for v in values)])
    return table(["ratio", "method", *(f"worst {n}" if n in _WORST else n for n in names)], lines)


def _by_power(rows: Sequence[Row]) -> str:
    """Returns, for each ratio, the mean JOD and the power saved at each of several budgets."""
    parsed = [result for result in results.parse(rows) if "jod" in result.metrics]
    if len(results.group(parsed, "power")) < 2:
        return ""
    tables = []
    for ratio, at_ratio in results.group(parsed, "ratio").items():
        budgets = results.group(at_ratio, "power")
        lines = [
            [method, *(results.mean(some, "jod") for some in results.group(each, "power").values())]
            for method, each in results.group(at_ratio, "method").items()
        ]
        tables.append(table([f"JOD, {ratio:g}:1", *(f"At {100 * p:g}%" for p in budgets)], lines))
    for ratio, header, saved in savings.as_tables(savings.at_equal_jod(rows)):
        tables.append(table([f"Saved at equal JOD, {ratio:g}:1", *header[1:]], saved))
    return "\n\n".join(tables)


def of_comparison(rows: Sequence[Row]) -> str:
    """Returns all the tables for a comparison's rows."""
    return f"{_by_method(rows)}\n\n{_by_power(rows)}".strip()
