"""`compare`: checks what it is given, has the parts measured, and writes the tables and report."""

import dataclasses
import functools
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from lowpowar_jax import __version__
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import (
    contenders,
    inputs,
    markup,
    overview,
    parts,
    report,
    results,
    savings,
    scores,
    summary,
)
from lowpowar_jax._src.evaluation.contenders import Contender
from lowpowar_jax._src.evaluation.results import BASELINE
from lowpowar_jax._src.formats import atomic, runs, samples, tables
from lowpowar_jax._src.formats import images as image_files
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.presets import power_caveat, provenance
from lowpowar_jax._src.mapping import checks, previews

_LADDER_STEP = 0.8
_DISPLAY_FIELDS = ("peak_nits", "black_nits", "pixels_per_degree", "static_mw")


@dataclasses.dataclass(frozen=True, repr=False)
class Results:
    """What `compare` measured. Printed, or last in a notebook's cell, it shows the means.

    With several displays it shows a row for each, and `rows` and `savings` name their `display`.

    Attributes:
      rows: those of results.csv, as dictionaries that `pandas.DataFrame` takes.
      savings: those of savings.csv.
      report: the path of report.html.
    """

    rows: list[dict[str, Any]]
    savings: list[dict[str, Any]]
    report: Path

    def __repr__(self) -> str:
        drawn = [summary.table(*table) for table in self._tables()]
        return "\n\n".join([*drawn, *results.power_notes(self.rows)])

    def _repr_html_(self) -> str:
        notes = (markup.tag("p", note) for note in results.power_notes(self.rows))
        return summary.as_html(self._tables()) + markup.joined(notes)

    def _tables(self) -> Iterator[summary.Table]:
        if any("display" in row for row in self.rows):
            return overview.tables(self.rows)
        return summary.tables(self.rows, self.savings)


def compare(
    images: Any,
    output: str | os.PathLike[str],
    methods: Any = ("network",),
    *,
    side: int = 800,
    fill: bool = False,
    ratios: float | Iterable[float] = (3, 10, 30),
    powers: float | Iterable[float] = (0.6, 0.2),
    restore_color: float | Iterable[float] = 0.0,
    backgrounds: Any = "flat",
    backgrounds_per_image: int | None = None,
    display: Any = "paper",
    metrics: str | Iterable[str] = scores.DEFAULT_METRICS,
    milo_weights: str | os.PathLike[str] | None = None,
    pictures: int = 3,
    originals: bool = False,
) -> Results:
    """Scores methods against uniform dimming, over images, backgrounds and budgets.

    The usual method for the display's kind of panel is added: `brighten` for a backlit one, and
    `rounding` for a monochrome one. A rerun computes only what is missing or has changed.

    Args:
      images: a folder, a file or an array; a list of those; `{name: one}`; or None for the samples.
      output: the folder for results.csv, savings.csv and report.html.
      methods: `{label: method}`, or a list. Each is a name that `tone_map` knows, a solver, the
        student's weights, a `function(image, power, background_nits)` from uint8 sRGB to an image,
        or a folder of `ratio30_power20/NAME.png`. Outputs that are over budget are dimmed.
      side: each image is fitted to a square this wide, and padded with black.
      fill: crop each image to fill the square instead.
      ratios: the display's peak over the background's mean.
      powers: the budgets, as fractions of each image's dynamic power.
      restore_color: as for `tone_map`. Every method runs at each amount, so `[0, 1]` gives
        `network` and `network+color`.
      backgrounds: like `images`, and also `flat`, `dead_leaves` or `pink_noise`. Methods know only
        the mean, and are scored over the scene itself.
      backgrounds_per_image: each image takes the next so many in turn. The default is all.
      display: a `Display`, a preset's name or a JSON file. With a list or `{label: display}`, each
        gets a folder inside `output`, and the report there has a row for each.
      metrics: the defaults, `steadiness`, `lpips`, `pq_lpips`, `milo` or `pq_milo`.
      milo_weights: the authors' MILO.pth.
      pictures: how many images the report shows, at the last ratio and the lowest power.
      originals: also write the square images to `originals/`, to be mapped elsewhere.

    Returns:
      The rows of results.csv and savings.csv, and the path of report.html.

    Raises:
      InputError: a `ValueError` that names the argument or file at fault.

    Example:
      >>> import lowpowar_jax as lp
      >>> image = lp.sample_image()
      >>> results = lp.evaluation.compare(image, "out", ["network"], side=64, ratios=30, powers=0.2)
      >>> sorted(row["method"] for row in results.rows)
      ['network', 'uniform']
    """
    if not isinstance(output, str | os.PathLike) or not os.fspath(output):
        raise InputError(f"output must be a folder's path, not {output!r}")
    output, side = Path(output), _whole(side, "side", 8, 8192)
    several = isinstance(display, Mapping | list | tuple)
    displays = overview.labelled(display) if several else {"": checks.display(display)}
    ratios, powers = _amounts(ratios, "ratios", math.inf), _amounts(powers, "powers", 1)
    for each_display in displays.values():
        checks.background_nits(min(ratios), None, each_display)
    pictures, metrics = _whole(pictures, "pictures", 0), inputs.listed(metrics)
    networks = scores.load_networks(metrics, milo_weights)
    plain = {BASELINE: Contender(BASELINE)} | contenders.labelled(methods)
    amounts = inputs.listed(restore_color)
    fields = {label: _field(plain, amounts, each) for label, each in displays.items()}

    scene_sources = inputs.sources(backgrounds, output, "backgrounds")
    scenes = {name: inputs.scene(source, side) for name, source in scene_sources.items()}
    count = len(scenes) if backgrounds_per_image is None else backgrounds_per_image
    count = min(_whole(count, "backgrounds_per_image", 1), len(scenes))
    if images is None:
        images = {name: samples.sample_image(name) for name in samples.NAMES}
    sources = inputs.sources(images, output, "images")
    for label in displays:
        _spare_inputs([*sources.values(), *scene_sources.values()], output, label, originals)
    if originals or any(isinstance(each.method, Path) for each in plain.values()):
        _require_file_names(sources)
    # Each is read here, so that a broken file stops the run now and not an hour in.
    foregrounds = [
        parts.foreground(
            i, name, functools.partial(inputs.foreground, source, side, fill), list(scenes), count
        )
        for i, (name, source) in enumerate(sources.items())
    ]

    _require_files(plain, sources, ratios, powers)
    _claim_layout(output, several)
    claimed = {"ratios": ratios, "powers": powers, "scenes": dict.fromkeys(scenes, side)}
    for label, each_display in displays.items():
        runs.claim(output / label, claimed | _viewing(each_display))
    for each in foregrounds if originals else ():
        image_files.write((output / "originals" / each.name).with_suffix(".png"), each.read())

    settings = {
        "Images": f"{len(sources)}, {'cropped' if fill else 'padded'} to {side}×{side}",
        "Backgrounds": f"{', '.join(scenes)} ({count} for each image)",
        "Ratios": ", ".join(f"{ratio:g}:1" for ratio in ratios),
        "Budgets": ", ".join(f"{100 * power:g}%" for power in powers),
        "Version": f"lowpowar-jax {__version__}, JAX {jax.__version__} on {jax.default_backend()}",
    }
    found = {}
    for label, each_display in displays.items():
        folder = output / label / "parts"
        run = parts.Run(foregrounds, scenes, ratios, each_display, metrics, networks, folder)
        found[label] = _on_one_display(run, fields[label], powers, pictures, settings)
    return _together(found, displays, output, settings) if several else found[""]


def _field(
    plain: Mapping[str, Contender], amounts: Sequence[Any], display: Display
) -> dict[str, Contender]:
    """Returns all that is compared on a display: its baselines too, at each amount of colour."""
    usual = {name: Contender(name) for name in panel_of(display).baselines if name not in plain}
    return {BASELINE: plain[BASELINE]} | contenders.with_color({**plain, **usual}, amounts)


def _on_one_display(
    run: parts.Run,
    everyone: Mapping[str, Contender],
    powers: Sequence[float],
    pictures: int,
    settings: Mapping[str, str],
) -> Results:
    output, display, metrics = run.folder.parent, run.display, run.metrics
    entries = [parts.Entry(label, each, powers, metrics) for label, each in everyone.items()]
    entries += _ladder(everyone, powers, metrics)
    found = run.parts(entries)
    measured = [row for each in found[: len(everyone)] for part in each for row in part.rows]
    ladder = [row for each in found[len(everyone) :] for part in each for row in part.rows]
    rows, saved = results.with_gains(measured), savings.as_rows(measured + ladder)
    if caveat := power_caveat(display):
        rows, saved = ([row | {"power_caveat": caveat} for row in each] for each in (rows, saved))

    def picture(index: int) -> report.Pictures:
        image = run.foregrounds[index]
        seen = [image_files.read(each[index].picture) for each in found[: len(everyone)]]
        mapped = dict(zip(everyone, seen, strict=True))
        return report.Pictures(image.pictured_background, parts.small(image.read()), mapped)

    names = [image.name for image in run.foregrounds]
    worst = report.worst_image(rows) if pictures else None
    shown = {name: picture(i) for i, name in enumerate(names) if i < pictures or name == worst}
    described = (dict.fromkeys([label, each.described]) for label, each in everyone.items())
    facts = {
        **settings,
        "Restored colour": ", ".join(sorted({f"{e.restore_color:g}" for e in everyone.values()})),
        "Panel": overview.kind(display),
        "Display": ", ".join(f"{name} {value:g}" for name, value in _viewing(display).items()),
        "Source of the display's numbers": provenance(display).replace("\n", " "),
        "Methods": "; ".join(map(": ".join, described)),
    }
    for number, (_, original, mapped) in enumerate(list(shown.values())[:pictures], 1):
        sheet = previews.side_by_side({"original": original} | mapped)
        image_files.write(output / f"pictures_{number}.png", sheet)
    return _written(output, rows, saved, report.render(rows, saved, shown, facts))


def _together(
    found: Mapping[str, Results],
    displays: Mapping[str, Display],
    output: Path,
    settings: Mapping[str, str],
) -> Results:
    rows, saved = [], []
    for label, each in found.items():
        where = {"display": label, "panel": overview.kind(displays[label])}
        rows += [where | row for row in each.rows]
        saved += [where | row for row in each.savings]
    return _written(output, rows, saved, overview.render(rows, settings))


def _written(output: Path, rows: list[parts.Row], saved: list[parts.Row], page: str) -> Results:
    tables.write_csv(output / "results.csv", rows)
    if saved or (output / "savings.csv").exists():
        tables.write_csv(output / "savings.csv", saved)
    atomic.write(output / "report.html", page)
    return Results(rows, saved, output / "report.html")


def _viewing(display: Display) -> dict[str, float]:
    return {name: float(getattr(display, name)) for name in _DISPLAY_FIELDS}


def _claim_layout(output: Path, several: bool) -> None:
    """Keeps a run on one display and a run on several from replacing each other's tables."""
    if (stored := runs.settings(output)) and stored.get("several_displays", False) != several:
        held = "one display" if several else "several displays"
        raise InputError(f"{output}: holds a comparison on {held}; use another folder")
    if several:
        runs.claim(output, {"several_displays": True})


def _ladder(
    everyone: Mapping[str, Contender], powers: Sequence[float], metrics: Sequence[str]
) -> list[parts.Entry]:
    """Adds budgets for uniform dimming alone, so that savings are read off a fine curve."""
    lowest = max(min(powers), 1e-3)
    rungs = [_LADDER_STEP**n for n in range(round(math.log(lowest, _LADDER_STEP)) + 3)]
    rungs = [r for r in rungs if r not in powers]
    rungs = [r for r in rungs if r == 1 or all(abs(math.log(r / p)) > 0.1 for p in powers)]
    wanted, baseline = [name for name in metrics if name in results.MEASURES], everyone[BASELINE]
    needed = rungs and wanted and len(everyone) > 1 and baseline.is_built_in
    return [parts.Entry(BASELINE, baseline, rungs, wanted, details=False)] if needed else []


def _whole(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be from {least} to {most}, not {value}")
    return int(value)


def _amounts(given: Any, name: str, most: float) -> list[float]:
    values = [value.item() if hasattr(value, "item") else value for value in inputs.listed(given)]
    if not values or not all(type(v) in (int, float) and 0 < v <= most for v in values):
        raise InputError(f"{name} must be numbers above 0 and at most {most}, not {given!r}")
    return list(dict.fromkeys(map(float, values)))


def _spare_inputs(
    sources: Iterable[inputs.Source], output: Path, label: str, originals: bool
) -> None:
    root = output.resolve()
    for path in (source.resolve() for source in sources if isinstance(source, Path)):
        is_sheet = path.parent == root / label and path.match("pictures_*.png")
        if is_sheet or (originals and path.is_relative_to(root / "originals")):
            raise InputError(f"output would be written over the input {path}")


def _require_file_names(names: Iterable[str]) -> None:
    """Originals and a folder's outputs are PNG files that are named after the images."""
    files: dict[Path, str] = {}
    for name in names:
        if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).name:
            raise InputError(f"images: {name} cannot be a file's name")
        if (other := files.setdefault(file := Path(name).with_suffix(".png"), name)) != name:
            raise InputError(f"images: {other} and {name} would both be {file}")


def _require_files(
    methods: Mapping[str, Contender], names: Iterable[str], ratios: list[float], powers: list[float]
) -> None:
    for folder in (each.method for each in methods.values() if isinstance(each.method, Path)):
        for name, ratio, power in ((n, r, p) for n in names for r in ratios for p in powers):
            if not (path := folder / contenders.folder_file(name, ratio, power)).is_file():
                raise InputError(f"{path}: no such file")
