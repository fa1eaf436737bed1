"""One HTML file of tables, plots and pictures, with no script and nothing to fetch."""

import html
import math
import string
from collections.abc import Iterator, Mapping, Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import markup, results, savings
from lowpowar_jax._src.evaluation.results import Result, Row
from lowpowar_jax._src.formats import images, plots


class _Column(NamedTuple):
    label: str
    format: str = ".4g"
    log_scale: bool = False


_KNOWN = {
    "jod": _Column("JOD ↑", ".3f"),
    "psnr": _Column("PSNR (dB) ↑", ".2f"),
    "lpips": _Column("LPIPS ↓", ".4f"),
    "milo": _Column("MILO ↓", ".4f"),
    "pq_lpips": _Column("PQ-LPIPS ↓", ".4f"),
    "pq_milo": _Column("PQ-MILO ↓", ".4f"),
    "flat": _Column("Flat-area spread ↓", ".2f"),
    "crush": _Column("Crushed share ↓", ".4f"),
    "detail": _Column("Detail kept", ".3f"),
    "hue": _Column("Hue shift ↓", ".2f"),
    "fps": _Column("Frames a second ↑", log_scale=True),
    "power_used": _Column("Power used", ".3f"),
}


def render(
    rows: Sequence[Row],
    comparisons: Mapping[str, Mapping[str, np.ndarray]] | None = None,
    *,
    title: str = "Tone mapping under a power budget",
    notes: Sequence[str] = (),
    baseline: str = "uniform",
) -> str:
    """Returns the report.

    Args:
      rows: each has image, background, ratio, power and method, and any numeric metrics.
      comparisons: `{heading: {label: picture}}`, each picture `(height, width, 3)` uint8 sRGB.
      title: the page's heading.
      notes: paragraphs of plain text to go under it.
      baseline: the method that power savings are measured against.
    """
    parsed = results.parse(rows)
    if not parsed:
        raise InputError("there are no results to report")
    names = dict.fromkeys(name for result in parsed for name in result.metrics)
    columns = {name: _KNOWN.get(name, _Column(name)) for name in (*_KNOWN, *names) if name in names}
    body = [
        *map(markup.paragraph, notes),
        *_summary(parsed, columns),
        *_savings(savings.at_equal_jod(rows, baseline=baseline), baseline),
        *_curves(parsed, columns),
        *_pictures(comparisons or {}),
    ]
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    page = string.Template(template).substitute(title=html.escape(title), body="\n".join(body))
    return _printable(page)


def _summary(parsed: list[Result], columns: Mapping[str, _Column]) -> Iterator[str]:
    yield markup.heading(2, "Summary")
    yield markup.paragraph(
        "Means over images, backgrounds and budgets. ↑ marks higher as better, and ↓ lower. "
        "A ratio is the display's peak luminance over the background's mean."
    )
    for ratio, at_ratio in results.group(parsed, "ratio").items():
        if uneven := [name for name in columns if not _same_cases(at_ratio, name)]:
            yield markup.paragraph(
                f"At {ratio:g}:1 the methods were measured on different cases, so compare these "
                f"means with care: {', '.join(uneven)}.",
                warning=True,
            )
        yield _means(f"Ratio {ratio:g}:1", at_ratio, columns)
        yield "<details><summary>For each budget</summary>"
        for power, at_power in results.group(at_ratio, "power").items():
            yield _means(f"Ratio {ratio:g}:1, {100 * power:g}% power", at_power, columns)
        yield "</details>"


def _same_cases(some: list[Result], metric: str) -> bool:
    measured = results.group((r for r in some if metric in r.metrics), "method")
    return len({frozenset((r.scene, r.power) for r in each) for each in measured.values()}) <= 1


def _means(caption: str, some: list[Result], columns: Mapping[str, _Column]) -> str:
    rows = []
    for method, each in results.group(some, "method").items():
        means = [(results.mean(each, name), column.format) for name, column in columns.items()]
        cells = ["–" if value is None else format(value, spec) for value, spec in means]
        rows.append([method, str(len(each)), *cells])
    return markup.table(caption, ["Method", "Cases", *(c.label for c in columns.values())], rows)


def _savings(found: list[savings.Saving], baseline: str) -> Iterator[str]:
    if all(saving.status == "no baseline" for saving in found):
        return
    yield markup.heading(2, "Power saved at the same JOD")
    yield markup.paragraph(
        f"How much less dynamic power each method draws, at each budget, than {baseline} needs for "
        "the same mean JOD on the same scenes. That power is interpolated between the measured "
        "budgets; a JOD beyond them is marked as above or below range, and is not extrapolated."
    )
    for ratio, header, rows in savings.as_tables(found):
        yield markup.table(f"Ratio {ratio:g}:1", header, rows)


def _curves(parsed: list[Result], columns: Mapping[str, _Column]) -> Iterator[str]:
    yield markup.heading(2, "Quality against power")
    # Every plot lists every method, so that each keeps one colour throughout.
    methods = results.group(parsed, "method")
    for name, column in columns.items():
        yield markup.heading(3, column.label)
        yield '<div class="plots">'
        for ratio in results.group(parsed, "ratio"):
            series = {
                _printable(method): _curve([r for r in each if r.ratio == ratio], name)
                for method, each in methods.items()
            }
            title, label = f"Ratio {ratio:g}:1", _printable(column.label)
            png = plots.lines(
                series, xlabel="Power budget (%)", ylabel=label, log_y=column.log_scale, title=title
            )
            yield markup.figure(png, f"{column.label} against power. {title}")
        yield "</div>"


def _curve(some: list[Result], metric: str) -> tuple[list[float], list[float]]:
    means = {p: results.mean(each, metric) for p, each in results.group(some, "power").items()}
    return [100 * p for p in means], [math.nan if m is None else m for m in means.values()]


def _pictures(comparisons: Mapping[str, Mapping[str, np.ndarray]]) -> Iterator[str]:
    if comparisons:
        yield markup.heading(2, "Image comparisons")
    for heading, pictures in comparisons.items():
        yield markup.heading(3, heading)
        yield '<div class="pictures">'
        for label, picture in pictures.items():
            yield markup.figure(images.encode(picture, ".png"), label, captioned=True)
        yield "</div>"


def _printable(text: str) -> str:
    """Spells out the bytes of a file name that is not valid Unicode."""
    return text.encode(errors="backslashreplace").decode()
