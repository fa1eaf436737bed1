"""Fills the templates in assets/. A page is one file, with no script and nothing to fetch."""

import base64
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import jinja2
import numpy as np

from lowpowar_jax._src.evaluation import results, summary, verdict
from lowpowar_jax._src.evaluation.results import Row, group
from lowpowar_jax._src.formats import images

_INTERVALS_ON_AN_AXIS = 5  # About; the ticks fall on round numbers.
_HUES = 7  # In report.css, besides grey.


class Pictures(NamedTuple):
    """One image, and each method's result over `background`, as uint8 sRGB."""

    background: str
    original: np.ndarray
    mapped: dict[str, np.ndarray]


class Scale:
    """Maps the span of some values, widened to round numbers, onto 0 to 1."""

    def __init__(self, values: Iterable[float]) -> None:
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        rough = max(high - low, 1e-3 * max(abs(high), 1)) / _INTERVALS_ON_AN_AXIS
        unit = 10 ** math.floor(math.log10(rough))
        step = unit * next(n for n in (1, 2, 5, 10) if n * unit >= rough)
        # Without rounding, 0.6 / 0.1 would be just under 6, and add a tick.
        first, last = math.floor(round(low / step, 9)), math.ceil(round(high / step, 9))
        self.ticks = [n * step for n in range(first, max(last, first + 1) + 1)]

    def __call__(self, value: float) -> float:
        return (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])


def render(template: str, **values: object) -> str:
    """Returns the HTML. Every value is escaped, so a user's name stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        results=results, summary=summary, Scale=Scale, curves=curves, styles=_styles
    )
    environment.globals.update(NEGLIGIBLE_GAIN=verdict.NEGLIGIBLE_GAIN)
    environment.filters.update(format=format, data_url=_data_url)
    environment.tests.update(finite=math.isfinite)
    return summary.as_text(environment.get_template(template).render(values))


def curves(
    rows: Sequence[Row], column: str
) -> tuple[dict[float, dict[str, dict[float, float]]], Scale]:
    """Returns the means as `{ratio: {method: {power: mean}}}`, and one scale for them all."""
    means = {
        ratio: {
            method: results.means(some, column, by="power")
            for method, some in group(at_ratio, "method").items()
        }
        for ratio, at_ratio in group(rows, "ratio").items()
    }
    lines = [line for chart in means.values() for line in chart.values()]
    return means, Scale(mean for line in lines for mean in line.values())


def _styles(rows: Sequence[Row]) -> dict[str, str]:
    """Returns each method's CSS classes: a hue, which it shares with its dashed coloured twin."""
    plain = {method: method.partition("+color")[0] for method in group(rows, "method")}
    order, found = list(dict.fromkeys(plain.values())), {}
    for method, name in plain.items():
        # The first, uniform dimming, is grey. When the hues run out, they repeat with other dashes.
        lap, hue = divmod(order.index(name) - 1, _HUES) if name != order[0] else (0, -1)
        found[method] = f"hue{hue + 1} dash{2 * (lap % 2) + (method != name)}"
    return found


def _data_url(picture: np.ndarray) -> str:
    # Screens stay exact. Photographs would make the file five times as large.
    png, jpeg = (images.encode(picture, suffix) for suffix in (".png", ".jpg"))
    kind, content = ("png", png) if len(png) < 2 * len(jpeg) else ("jpeg", jpeg)
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
