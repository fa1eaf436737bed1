"""The report's charts, as HTML and SVG: they fit any width and theme, and need no library."""

import math
from collections.abc import Iterable, Mapping

from lowpowar_jax._src.evaluation.markup import Html, tag

_WIDTH, _HEIGHT = 340, 220
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 326, 8, 180


class Scale:
    """Maps the span of some values, widened to round numbers, onto 0 to 1."""

    def __init__(self, values: Iterable[float]) -> None:
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        rough = max(high - low, 1e-3 * max(abs(high), 1)) / 5
        unit = 10 ** math.floor(math.log10(rough))
        step = unit * next(n for n in (1, 2, 5, 10) if n * unit >= rough)
        first = math.floor(low / step)
        self.ticks = [n * step for n in range(first, max(math.ceil(high / step), first + 1) + 1)]

    def __call__(self, value: float) -> float:
        return (value - self.ticks[0]) / (self.ticks[-1] - self.ticks[0])


def styles(methods: Iterable[str]) -> dict[str, str]:
    """Returns each method's CSS classes: a hue, which it shares with its dashed coloured twin."""
    plain = {method: method.partition("+color")[0] for method in methods}
    order, found = list(dict.fromkeys(plain.values())), {}
    for method, name in plain.items():
        # The first, uniform dimming, is grey. After seven more the hues repeat with other dashes.
        lap, hue = divmod(order.index(name) - 1, 7) if name != order[0] else (0, -1)
        found[method] = f"hue{hue + 1} dash{2 * (lap % 2) + (method != name)}"
    return found


def legend(classes: Mapping[str, str]) -> Html:
    swatch = tag("path", d="M0 5H26")
    keys = (
        tag("span", tag("svg", swatch, viewBox="0 0 26 10", class_=f"series {style}"), method)
        for method, style in classes.items()
    )
    return tag("p", keys, class_="legend")


def lines(
    title: str,
    series: Mapping[str, Mapping[float, float]],
    classes: Mapping[str, str],
    y_scale: Scale,
) -> Html:
    """Draws `{method: {power: value}}`."""
    x_scale = Scale(100 * power for points in series.values() for power in points)

    def x(percent: float) -> float:
        return round(_LEFT + (_RIGHT - _LEFT) * x_scale(percent), 1)

    def y(value: float) -> float:
        return round(_BOTTOM + (_TOP - _BOTTOM) * y_scale(value), 1)

    drawn = [tag("text", "Power budget", x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 5)]
    drawn += [tag("text", f"{tick:g}%", x=x(tick), y=_BOTTOM + 17) for tick in x_scale.ticks]
    for tick in y_scale.ticks:
        drawn.append(tag("path", d=f"M{_LEFT} {y(tick)}H{_RIGHT}", class_="grid"))
        drawn.append(tag("text", f"{tick:g}", x=_LEFT - 7, y=y(tick) + 4, class_="end"))
    for method, points in series.items():
        places = {(x(100 * p), y(v)): v for p, v in points.items() if math.isfinite(v)}
        line = tag("polyline", points=" ".join(f"{a},{b}" for a, b in places))
        dots = (
            tag("circle", tag("title", f"{method}: {value:.4g}"), cx=a, cy=b, r=2.5)
            for (a, b), value in places.items()
        )
        drawn.append(tag("g", line, dots, class_=f"series {classes[method]}"))
    svg = tag("svg", drawn, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title)
    return tag("figure", tag("figcaption", title), svg, class_="chart")


def strip(values: Mapping[str, float], mean: float, scale: Scale, style: str) -> Html:
    """Draws a dot for each named value, over a bar from zero to their mean."""

    def at(value: float) -> str:
        return f"{100 * scale(value):.1f}%"

    ends = sorted([0.0, mean if math.isfinite(mean) else 0.0])
    marks = [
        tag("u", style=f"left:{at(ends[0])};right:calc(100% - {at(ends[1])})"),
        tag("s", style=f"left:{at(0)}"),
        *(
            tag("i", style=f"left:{at(value)}", title=f"{name}: {value:+.3f}")
            for name, value in values.items()
            if math.isfinite(value)
        ),
    ]
    return tag("div", marks, class_=f"strip {style}")


def ruler(scale: Scale) -> Html:
    """Labels the axis of the strips under it."""
    return tag(
        "div", (tag("span", tag("span", f"{tick:g}")) for tick in scale.ticks), class_="ruler"
    )
