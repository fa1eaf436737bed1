"""Line and bar charts, returned as the bytes of a file. All text is drawn literally."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lowpowar_jax._src.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".svg", ".pdf")

# Okabe and Ito's palette, which suits colour-blind readers. Seven colours and eight markers
# repeat together only after 56 series.
_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#444444")
_MARKERS = "os^Dv<>P"


def lines(
    series: Mapping[str, tuple[ArrayLike, ArrayLike]],
    *,
    xlabel: str,
    ylabel: str,
    log_y: bool = False,
    title: str = "",
    suffix: str = ".png",
) -> bytes:
    """Draws one line for each `name: (xs, ys)`. A series' place in the mapping sets its style."""
    axes = _new_axes(suffix)
    handles = []
    for index, (xs, ys) in enumerate(series.values()):
        marker = _MARKERS[index % len(_MARKERS)] if np.size(xs) <= 30 else ""
        handles += axes.plot(xs, ys, color=_color(index), marker=marker, markersize=4)
    axes.set_yscale("log" if log_y else "linear")
    axes.grid(alpha=0.3)
    axes.set_xlabel(xlabel, parse_math=False)
    return _finish(axes, handles, list(series), ylabel, title, suffix)


def bars(
    series: Mapping[str, Sequence[tuple[float, float, float]]],
    *,
    categories: Sequence[str],
    ylabel: str,
    baseline: float | None = None,
    ylim: tuple[float, float] | None = None,
    title: str = "",
    suffix: str = ".png",
) -> bytes:
    """Draws grouped bars from one `(value, low, high)` for each category; NaN leaves a gap."""
    axes = _new_axes(suffix)
    places, width = np.arange(len(categories)), 0.8 / max(len(series), 1)
    handles = []
    for index, triples in enumerate(series.values()):
        value, low, high = np.array(triples, float).T
        errors = np.maximum([value - low, high - value], 0)
        centres = places + (index + 0.5) * width - 0.4
        handles.append(axes.bar(centres, value, width, yerr=errors, capsize=2, color=_color(index)))
    if baseline is not None:
        axes.axhline(baseline, color="black", linestyle="--", linewidth=1)
    axes.set_xticks(places, categories, parse_math=False)
    axes.set_ylim(ylim)
    return _finish(axes, handles, list(series), ylabel, title, suffix)


def _color(index: int) -> str:
    return _COLORS[index % len(_COLORS)]


def _new_axes(suffix: str) -> "Axes":
    if suffix.lower() not in SUFFIXES:
        raise InputError(f"a plot's name must end in {', '.join(SUFFIXES)}, not {suffix!r}")
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError("plots need matplotlib: pip install matplotlib") from error
    axes = Figure(figsize=(6, 3.6), dpi=130, layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _finish(
    axes: "Axes", handles: list, names: list[str], ylabel: str, title: str, suffix: str
) -> bytes:
    axes.set_ylabel(ylabel, parse_math=False)
    # From the left, a long title runs on above the legend instead of off the page.
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    if handles:
        # Names go in afterwards: matplotlib before 3.10 drops those that start with an underscore.
        legend = axes.legend(
            handles, ["-"] * len(names), loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
    figure, file = axes.get_figure(), io.BytesIO()
    with warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, and a very long name squeezes the plot.
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        figure.savefig(file, format=suffix[1:].lower())  # type: ignore[union-attr]
    return file.getvalue()
