"""Charts, returned as the bytes of a file. All text is drawn literally."""

import io
import warnings
from collections.abc import Mapping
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
    axes = new_axes(suffix)
    handles = []
    for index, (xs, ys) in enumerate(series.values()):
        marker = _MARKERS[index % len(_MARKERS)] if np.size(xs) <= 30 else ""
        handles += axes.plot(xs, ys, color=color(index), marker=marker, markersize=4)
    axes.set_yscale("log" if log_y else "linear")
    axes.grid(alpha=0.3)
    axes.set_xlabel(xlabel, parse_math=False)
    return to_file(axes, handles, list(series), ylabel, title, suffix)


def color(index: int) -> str:
    return _COLORS[index % len(_COLORS)]


def new_axes(suffix: str) -> "Axes":
    """Returns an empty chart, for a file with that suffix."""
    if suffix.lower() not in SUFFIXES:
        raise InputError(f"a plot's name must end in {', '.join(SUFFIXES)}, not {suffix!r}")
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError("plots need matplotlib: pip install matplotlib") from error
    axes = Figure(figsize=(6, 3.6), dpi=130, layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def to_file(
    axes: "Axes", handles: list, names: list[str], ylabel: str, title: str, suffix: str
) -> bytes:
    """Labels a chart, with one of `names` for each of `handles`, and returns its file."""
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
