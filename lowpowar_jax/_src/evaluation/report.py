"""One HTML file of the verdict, pictures and tables, with no script and nothing to fetch."""

import base64
import string
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import resources
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import charts, markup, results, savings, summary, verdict
from lowpowar_jax._src.evaluation.markup import Html, tag
from lowpowar_jax._src.evaluation.results import BASELINE, Measure, Result, Row
from lowpowar_jax._src.evaluation.verdict import Verdict
from lowpowar_jax._src.formats import images

# Each metric's heading and format. Those before the artefacts also get charts.
_SCORES = {
    "jod": ("JOD ↑", ".3f"),
    "contrast_error": ("Contrast error ↓", ".3f"),
    "psnr": ("PSNR (dB) ↑", ".2f"),
    "lpips": ("LPIPS ↓", ".4f"),
    "milo": ("MILO ↓", ".4f"),
    "pq_lpips": ("PQ-LPIPS ↓", ".4f"),
    "pq_milo": ("PQ-MILO ↓", ".4f"),
}
_COLUMNS = _SCORES | {
    "flat": ("Flat-area spread ↓", ".2f"),
    "crush": ("Crushed share ↓", ".4f"),
    "detail": ("Detail kept", ".3f"),
    "harsh": ("Harsh contrast ↓", ".2f"),
    "hue": ("Hue shift ↓", ".2f"),
    "garish": ("Garish colour ↓", "z.2f"),
    "faded": ("Faded colour ↓", ".2f"),
    "dulled": ("Chroma of objects ↑", ".2f"),
    "blown": ("Blown highlights ↓", ".3f"),
    "unsteady_noise": ("Change under noise ↓", ".1f"),
    "unsteady_jpeg": ("Change under JPEG ↓", ".1f"),
    "unsteady_bars": ("Change under bars ↓", ".1f"),
    "power_used": ("Power used", ".3f"),
    "total_mw": ("Total mW", ".1f"),
    "fps": ("Frames a second ↑", ".3g"),
}
_ABOUT_GAINS = (
    "Means over images and backgrounds; higher is better. JOD is ColorVideoVDP's score, which "
    "barely sees dimming. Perceived contrast is the model of Kim et al. (2025) for additive "
    "displays, in log10 units, and does not see colour. A ratio is the display's peak luminance "
    "over the background's mean."
)


class Pictures(NamedTuple):
    """One image, and each method's result over `background`, as uint8 sRGB."""

    background: str
    original: np.ndarray
    mapped: dict[str, np.ndarray]


def worst_image(rows: Sequence[Row]) -> str | None:
    """Returns the image on which the leading method gains least."""
    found = verdict.reach(results.parse(rows))
    return found.leader and next(iter(found.by_image(found.leader, found.measures[0])))


def render(
    rows: Sequence[Row],
    saved: Sequence[Row],
    pictures: Mapping[str, Pictures],
    settings: Mapping[str, str],
) -> str:
    """Takes the rows of `results.with_gains` and `savings.as_rows`, and pictures by image."""
    if not (parsed := results.parse(rows)):
        raise InputError("there are no results to report")
    found, styles = verdict.reach(parsed), charts.styles(results.group(parsed, "method"))
    title = verdict.headline(found)
    power_notes = results.power_notes(rows)
    warnings = [*verdict.warnings(parsed), *power_notes]
    body = [
        tag("h1", title),
        tag("p", " ".join(verdict.remarks(found)), class_="lead"),
        tag("div", _cards(found, saved), class_="cards"),
        tag("div", (tag("p", text) for text in warnings), class_="warning"),
        _section("What the wearer sees", _flips(found, pictures)),
        _section("Gain over uniform dimming", _gains(found, parsed, styles)),
        _section("Spread over images", _spread(found, parsed, styles)),
        _section("Power saved at the same score", _savings(saved)),
        _section("All measures", _measures(parsed, styles, power_notes)),
    ]
    return page(title, body, settings)


def page(title: str, body: Iterable[str], settings: Mapping[str, str]) -> str:
    """Returns the whole file, which ends with the run's settings."""
    facts = (markup.joined([tag("dt", k), tag("dd", v)]) for k, v in settings.items())
    body = [*body, _section("This run", [tag("dl", facts)])]
    template = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    return string.Template(template).substitute(
        title=markup.joined(title), body=markup.joined(body)
    )


def _section(heading: str, content: Iterable[Html]) -> str:
    inner = markup.joined(content)
    return inner and tag("section", tag("h2", heading), inner)


def _cards(found: Verdict, saved: Sequence[Row]) -> Iterator[Html]:
    here = found.leader, found.ratio, found.power
    row = next((r for r in saved if (r["method"], r["ratio"], r["power"]) == here), {})
    for measure in found.measures:
        gain = found.gain(str(found.leader), measure)
        share, total = savings.shares(row, measure.prefix)
        figures = [
            (f"{gain:+z.2f}", "gain at the same power"),
            (share, "of dynamic power saved at the same score"),
            (total or "–", "of total power saved"),
        ]
        cells = (tag("p", tag("strong", value), words) for value, words in figures)
        yield tag("div", tag("h3", f"By {measure.name}"), cells)


def _flips(found: Verdict, pictures: Mapping[str, Pictures]) -> Iterator[Html]:
    if pictures:
        yield tag(
            "p",
            f"At {results.condition(found.power, found.ratio)}, with the scene's light added and "
            "one exposure for all methods. Choose a method, or flip with the arrow keys.",
            class_="note",
        )
    for number, (name, (background, original, mapped)) in enumerate(pictures.items()):
        panels = [_figure(original, "Original", "full power, no background")]
        panels += [_figure(mapped[BASELINE], "Uniform dimming", "")] if len(mapped) > 1 else []
        worst, chosen = "", found.leader or list(mapped)[-1]
        for index, (method, picture) in enumerate(mapped.items()):
            note, key = "", f"flip{number}-{index}"
            if found.measures:
                first = found.measures[0]
                gains = found.by_image(method, first)
                case = next(r for r in found.methods[method] if r.scene == (name, background))
                note = f"{case.metrics[first.gain]:+z.2f} {first.name}"
                if method == chosen and len(gains) > 1 and name == next(iter(gains)):
                    worst = f", the worst image for {method}"
            checked = "" if method == chosen else None
            panels += [
                tag("input", type="radio", name=f"flip{number}", id=key, checked=checked),
                tag("label", method, for_=key),
                _figure(picture, method, note),
            ]
        yield tag("h3", name, tag("small", f" over {background}{worst}"))
        yield tag("div", panels, tag("div", class_="break"), class_="flip")


def _figure(picture: np.ndarray, label: str, note: str) -> Html:
    # Screens stay exact. Photographs would make the file five times as large.
    png, jpeg = (images.encode(picture, suffix) for suffix in (".png", ".jpg"))
    kind, content = ("png", png) if len(png) < 2 * len(jpeg) else ("jpeg", jpeg)
    source = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    caption = tag("figcaption", tag("span", label), " ", tag("small", note))
    return tag("figure", tag("img", src=source, alt=label), caption)


def _gains(found: Verdict, parsed: Sequence[Result], styles: Mapping[str, str]) -> Iterator[Html]:
    if not found.measures:
        return
    yield tag("p", _ABOUT_GAINS, class_="note")
    if len(results.group(parsed, "power")) > 1:
        yield charts.legend(styles)
        for measure in found.measures:
            yield _curves(parsed, measure.gain, f"Gain in {measure.name}", styles)
        return
    title, ratios = f"At {100 * found.power:g}% power", results.group(parsed, "ratio")
    columns = [(measure, ratio) for measure in found.measures for ratio in ratios]
    rows = [
        [method, *(_cell([r for r in each if r.ratio == x], m.gain, "+z.3f") for m, x in columns)]
        for method, each in results.group(parsed, "method").items()
        if method != BASELINE
    ]
    yield markup.table([title, *(f"In {m.name}, {x:g}:1" for m, x in columns)], rows, "narrow")


def _curves(parsed: Sequence[Result], metric: str, title: str, styles: Mapping[str, str]) -> Html:
    """Draws a chart for each ratio, all on one scale."""
    means: dict[float, dict[str, dict[float, float]]] = {}
    for ratio, at_ratio in results.group(
        (r for r in parsed if metric in r.metrics), "ratio"
    ).items():
        for method, each in results.group(at_ratio, "method").items():
            points = {
                p: results.mean(x, metric) or 0.0 for p, x in results.group(each, "power").items()
            }
            means.setdefault(ratio, {})[method] = points
    scale = charts.Scale(v for lines in means.values() for p in lines.values() for v in p.values())
    drawn = (charts.lines(f"{title}, {r:g}:1", lines, styles, scale) for r, lines in means.items())
    return tag("div", drawn, class_="charts")


def _spread(found: Verdict, parsed: Sequence[Result], styles: Mapping[str, str]) -> Iterator[Html]:
    if not found.measures:
        return
    where = results.condition(found.power, found.ratio)
    yield tag("p", f"At {where}. Each dot is an image, and the bar is the mean.", class_="note")
    for measure in found.measures:
        gains = {m: found.by_image(m, measure) for m in found.methods if m != BASELINE}
        scale = charts.Scale([0.0, *(gain for each in gains.values() for gain in each.values())])
        rows = []
        for method, each in gains.items():
            mean, (worst, least) = found.gain(method, measure), next(iter(each.items()))
            strip = charts.strip(each, mean, scale, styles[method])
            rows.append([method, f"{mean:+z.2f}", strip, f"{least:+z.2f} on {worst}"])
        header = [f"Gain in {measure.name}", "Mean", charts.ruler(scale), "Worst image"]
        yield markup.table(header, rows, "spread")
    yield _worst_case(parsed, str(found.leader), found.measures[0])


def _worst_case(parsed: Sequence[Result], method: str, measure: Measure) -> Html:
    cases = [r for r in parsed if r.method == method and measure.gain in r.metrics]
    # At full power most panels show the original, whatever the method.
    changed = [r for r in cases if r.power < 1 or r.metrics[measure.gain]]
    case = min(changed or cases, key=lambda r: r.metrics[measure.gain])
    return tag(
        "p",
        f"In the whole run, {method} does worst on {' over '.join(case.scene)}, at "
        f"{results.condition(case.power, case.ratio)}: "
        f"{case.metrics[measure.gain]:+z.2f} in {measure.name}.",
    )


def _savings(saved: Sequence[Row]) -> Iterator[Html]:
    if saved:
        tables = savings.as_tables(saved, lambda a, b: markup.joined([a, tag("small", b)]))
        yield tag(
            "p",
            "How much less dynamic power a method draws than uniform dimming needs for the same "
            "mean score. In grey is that saving as a share of the display's total power. Nothing "
            "is extrapolated: “above range” is better than uniform dimming at any power measured, "
            "and “below range” worse.",
            class_="note",
        )
        yield tag("div", (markup.table(*each) for each in tables), class_="tiles")


def _measures(
    parsed: Sequence[Result], styles: Mapping[str, str], power_notes: Sequence[str]
) -> Iterator[Html]:
    names = [name for name in _COLUMNS if any(name in result.metrics for result in parsed)]
    limits = ", ".join(_COLUMNS[n][0].strip(" ↓↑").lower() for n in names if n in summary.WORST)
    note = "Means over all cases" + (f", but the worst case of {limits}" if limits else "")
    note += ". ↑ marks higher as better, and ↓ lower."
    yield tag("p", " ".join([note, *power_notes]), class_="note")

    def table(title: str, some: Sequence[Result]) -> Html:
        rows = [
            [method, str(len(each)), *(_cell(each, name, _COLUMNS[name][1]) for name in names)]
            for method, each in results.group(some, "method").items()
        ]
        return markup.table([title, "Cases", *(_COLUMNS[name][0] for name in names)], rows)

    yield from (table(f"Ratio {r:g}:1", x) for r, x in results.group(parsed, "ratio").items())
    if len(results.group(parsed, "power")) > 1:
        each_budget = (
            table(results.condition(power, ratio), some)
            for ratio, at_ratio in results.group(parsed, "ratio").items()
            for power, some in results.group(at_ratio, "power").items()
        )
        yield tag("details", tag("summary", "For each budget"), each_budget)
        drawn = (_curves(parsed, n, _SCORES[n][0], styles) for n in names if n in _SCORES)
        yield tag("details", tag("summary", "Scores against power"), charts.legend(styles), drawn)


def _cell(some: Sequence[Result], name: str, spec: str) -> str:
    value = summary.overall(some, name)
    return "–" if value is None else format(value, spec)
