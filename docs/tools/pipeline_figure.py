"""The figure of the method, made of the images that the teacher really computes."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import ConnectionPatch
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.mapping import previews

# The figure's caption states these.
POWER, RATIO = 0.2, 10
_OPERATOR: Any = lp.teacher.Optimize().operator
_DISPLAY = lp.Display()
_BACKGROUND_NITS = _DISPLAY.peak_nits / RATIO
_ACCENT = "#c2410c"

_LAYOUT: Any = [
    ["original", "base", "curves", "mapped_base"],
    [".", "detail", "weights", "mapped_detail"],
    ["reference", "difference", "seen", "mapped"],
]
_TITLES = {
    "original": "Original",
    "base": "Base (3)",
    "detail": "Detail (3)",
    "curves": "Tone curves (4, 6)",
    "weights": "Detail weights (5, 6)",
    "mapped_base": "Mapped base",
    "mapped_detail": "Mapped detail",
    "mapped": f"Sum, at {POWER:.0%} power (7)",
    "seen": "With the background (1)",
    "difference": "Visible difference (2)",
    "reference": "Original, in the dark",
}


@jax.jit
def _parts(linear_rgb: jax.Array, parameters: jax.Array) -> dict[str, jax.Array]:
    """Returns the base and the detail, before and after the mapping."""
    luminance, anchors = lp.color.luminance(linear_rgb), _OPERATOR.anchors
    rows, columns = (jnp.arange(side) + 0.5 for side in luminance.shape)
    layers = _OPERATOR.layers(_OPERATOR.analyse(luminance), luminance, rows, columns)
    weights = anchors.weights(anchors.sites(luminance), luminance, rows[:, None], columns)
    weighted, count = anchors.spread(parameters, weights) * layers, _OPERATOR.segments
    return {
        "base": lp.color.linear_to_srgb(luminance - layers[count:].sum(0)),
        "detail": 0.5 + 2 * layers[count:].sum(0),
        "mapped_base": lp.color.linear_to_srgb(weighted[:count].sum(0)),
        "mapped_detail": 0.5 + 2 * weighted[count:].sum(0),
    }


@jax.jit
def _difference(mapped: jax.Array, linear_rgb: jax.Array) -> jax.Array:
    seen_nits = _DISPLAY.perceived_nits(lp.color.srgb_to_linear(mapped / 255), _BACKGROUND_NITS)
    return lp.cvvdp.heat_map(seen_nits, _DISPLAY.emitted_nits(linear_rgb))


def draw(image: np.ndarray) -> Image.Image:
    """Returns the figure for a uint8 sRGB image."""
    linear_rgb = lp.color.srgb_to_linear(image / 255)
    mapping = lp.teacher.solve(linear_rgb, lp.teacher.stages(POWER), _BACKGROUND_NITS).stage(-1)
    parameters, mapped = mapping.scale * mapping.parameters, lp.teacher.render(image, mapping)
    white_nits = previews.adapted_white(POWER, _BACKGROUND_NITS, _DISPLAY)
    seen = lp.as_seen(mapped, _BACKGROUND_NITS, white_nits=white_nits)

    figure = Figure((12, 7.4), dpi=120)
    axes = figure.subplot_mosaic(_LAYOUT)
    figure.subplots_adjust(0.01, 0.055, 0.965, 0.955, wspace=0.22, hspace=0.36)
    pictures = {"original": image, "reference": image, "mapped": mapped, "seen": seen}
    for name, picture in (pictures | _parts(linear_rgb, parameters)).items():
        axes[name].imshow(picture, cmap="gray", vmin=0, vmax=1)
    axes["difference"].imshow(_difference(mapped, linear_rgb), cmap="magma", vmin=0)
    for name, axis in axes.items():
        axis.set(xticks=[], yticks=[], box_aspect=image.shape[0] / image.shape[1])
        label = axis.set_xlabel if name in _LAYOUT[-1] else axis.set_title
        label(_TITLES[name], fontsize=14)
    _plot_parameters(axes, np.asarray(parameters).reshape(len(parameters), -1))
    _join(figure, axes)
    (canvas := FigureCanvasAgg(figure)).draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba()))


def _plot_parameters(axes: dict[str, Any], parameters: np.ndarray) -> None:
    """Draws a line for each anchor, against the base's luminance."""
    rises, weights = np.split(parameters, [_OPERATOR.segments])
    curves = np.cumsum(np.vstack([0 * rises[:1], rises]), axis=0)
    axes["curves"].plot(_OPERATOR.knots(), curves, color=_ACCENT, alpha=0.4)
    axes["curves"].plot([0, 1], [0, POWER], "k--", label="uniform dimming")
    axes["curves"].legend(loc="upper left", frameon=False, fontsize=11)
    axes["weights"].plot(np.linspace(0, 1, len(weights)) ** 2, weights, color=_ACCENT, alpha=0.4)
    axes["weights"].axhline(POWER, color="black", linestyle="--")
    for name, top in (("curves", 0.7 * POWER), ("weights", 1.1 * weights.max())):
        axes[name].set(xlim=(0, 0.5), ylim=(0, top))
        axes[name].text(0.98, 0.04, "base luminance", ha="right", transform=axes[name].transAxes)


def _join(figure: Figure, axes: dict[str, Any]) -> None:
    def arrow(start: str, at: Any, end: str, to: Any, **style: Any) -> None:
        ends = at, to, axes[start].transAxes, axes[end].transAxes
        style |= {"arrowstyle": "-|>", "mutation_scale": 20, "shrinkA": 3, "shrinkB": 3}
        figure.add_artist(ConnectionPatch(*ends, linewidth=1.6, **style))

    left, right, top, bottom = (0, 0.5), (1, 0.5), (0.5, 1), (0.5, 0)
    for row in (_LAYOUT[0], _LAYOUT[1][1:], _LAYOUT[2][:2]):
        for start, end in itertools.pairwise(row):
            arrow(start, right, end, left, color="black")
    arrow("original", (0.75, 0), "detail", left, color="black")
    arrow("original", bottom, "reference", top, color="black")
    arrow(
        "mapped_base", right, "mapped", right, color="black", connectionstyle="bar,fraction=-0.06"
    )
    arrow("mapped_detail", bottom, "mapped", top, color="black")
    arrow("mapped", left, "seen", right, color="black")
    arrow("seen", left, "difference", right, color="black")
    arrow("difference", (0.9, 1), "weights", (0.1, 0), color=_ACCENT)
    place = {"transform": axes["weights"].transAxes, "va": "top"}
    figure.text(
        0.06, -0.14, "The optimiser adjusts\ncurves and weights", color=_ACCENT, size=12, **place
    )
