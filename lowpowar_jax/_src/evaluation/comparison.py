"""`compare`: checks what it is given, has the parts measured, and writes the tables and report."""

import dataclasses
import functools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import jax

from lowpowar_jax import __version__
from lowpowar_jax._src.baselines.methods import usual_for
from lowpowar_jax._src.displays import provenance
from lowpowar_jax._src.errors import InputError, check_whole
from lowpowar_jax._src.evaluation import (
    contenders,
    inputs,
    parts,
    report,
    results,
    scores,
    summary,
)
from lowpowar_jax._src.evaluation.contenders import Contender, Method
from lowpowar_jax._src.evaluation.inputs import DisplayChoice
from lowpowar_jax._src.evaluation.results import UNIFORM, Measure, Row
from lowpowar_jax._src.evaluation.verdict import Verdict
from lowpowar_jax._src.formats import atomic, runs, samples, tables
from lowpowar_jax._src.formats import images as image_files
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.presets import power_caveat
from lowpowar_jax._src.mapping import checks, previews
from lowpowar_jax._src.metrics.vision import calibration

_LADDER_STEP = 0.8  # The baseline is also scored at the powers of this number.
_DISPLAY_FIELDS = ("peak_nits", "black_nits", "pixels_per_degree", "static_mw")


@dataclasses.dataclass(frozen=True, repr=False)
class Results:
    """What `compare` measured. Printed, or last in a notebook's cell, it shows the means.

    With several displays it shows a row for each, and every row names its `display`.

    Attributes:
      rows: those of results.csv, as dictionaries that `pandas.DataFrame` takes.
      savings: those of savings.csv.
      report: the path of report.html.
      gains: the rows of gains.csv.
    """

    rows: list[Row]
    savings: list[Row]
    report: Path
    gains: list[Row] = dataclasses.field(default_factory=list, kw_only=True)

    def __repr__(self) -> str:
        drawn = [summary.table(*table) for table in self._tables()]
        return "\n\n".join([*drawn, *summary.power_notes(self.rows)])

    def _repr_html_(self) -> str:
        notes = summary.power_notes(self.rows)
        return report.render("tables.html", tables=self._tables(), notes=notes)

    def _tables(self) -> list[summary.Table]:
        if any("display" in row for row in self.rows):
            return [x for tables in summary.for_each_display(self.rows, self.gains) for x in tables]
        return summary.for_one_display(self.rows, self.gains, self.savings)


def compare(
    images: inputs.Pictures | None,
    output: str | os.PathLike[str],
    methods: Method | Iterable[Method] | Mapping[str, Method] = ("network",),
    *,
    side: int = 800,
    fill: bool = False,
    ratios: float | Iterable[float] = (3, 10, 30),
    powers: float | Iterable[float] = (0.6, 0.2),
    restore_color: float | Iterable[float] = 0.0,
    backgrounds: inputs.Pictures = "flat",
    backgrounds_per_image: int | None = None,
    display: DisplayChoice | Sequence[DisplayChoice] | Mapping[str, DisplayChoice] = "paper",
    metrics: scores.Metrics = scores.DEFAULT_METRICS,
    milo_weights: str | os.PathLike[str] | None = None,
    pictures: int = 3,
    originals: bool = False,
    baseline: Method = UNIFORM,
    metric_version: calibration.Version | Sequence[calibration.Version] = calibration.DEFAULT,
) -> Results:
    """Scores methods against a baseline, over images, backgrounds and budgets.

    Uniform dimming is added, and so is the panel's usual method: `brighten` for a backlit one, and
    `rounding` for a monochrome one. A rerun computes only what is missing or has changed.

    Args:
      images: a folder, a file or an array; a list of those; `{name: one}`; or None for the samples.
      output: the folder for results.csv, gains.csv, savings.csv and report.html.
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
      metrics: a list of the defaults, `steadiness`, `lpips`, `pq_lpips`, `milo`, `pq_milo` and your
        own functions; or `{name: function}`, which adds to the defaults. Such a function takes
        `(seen_nits, reference_nits, pixels_per_degree)`, and returns more for a better image.
      milo_weights: the authors' MILO.pth.
      pictures: how many images the report shows, at the last ratio and the lowest power.
      originals: also write the square images to `originals/`, to be mapped elsewhere.
      baseline: what gains and savings are measured against: a method's label, or a method to add.
      metric_version: the version of ColorVideoVDP behind `jod`, as for `cvvdp.jod`. In a list, each
        further one gets a column such as `jod_tm`. The methods themselves do not change.

    Returns:
      The rows of the three CSV files, and the path of report.html.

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
    output, side = Path(output), check_whole(side, "side", 8, 8192)
    displays = inputs.displays(display)
    several = "" not in displays
    ratios = list(dict.fromkeys(checks.amounts(inputs.as_list(ratios), "ratios")))
    powers = list(dict.fromkeys(checks.amounts(inputs.as_list(powers), "powers", 1)))
    for each_display in displays.values():
        checks.background_nits(min(ratios), None, each_display)
    pictures = check_whole(pictures, "pictures", 0)
    metric_names, users_metrics = scores.read_metrics(metrics)
    versions = scores.read_versions(metric_version, metric_names)
    metric_names += list(versions)[1:]
    networks = scores.load_networks(metric_names, milo_weights)
    plain = {UNIFORM: Contender(UNIFORM)} | contenders.by_label(methods)
    amounts = inputs.as_list(restore_color)
    baseline, plain = _with_baseline(baseline, plain, amounts)
    everyone = {
        label: _all_contenders(plain, baseline, amounts, each) for label, each in displays.items()
    }

    scene_sources = inputs.sources(backgrounds, output, "backgrounds")
    scenes = {name: inputs.scene(source, side) for name, source in scene_sources.items()}
    count = len(scenes) if backgrounds_per_image is None else backgrounds_per_image
    count = min(check_whole(count, "backgrounds_per_image", 1), len(scenes))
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
        "ColorVideoVDP": ", ".join(f"{x} for {name}" for name, x in versions.items()) or "not used",
        "Version": f"lowpowar-jax {__version__}, JAX {jax.__version__} on {jax.default_backend()}",
    }
    found = {}
    for label, each_display in displays.items():
        scoring = each_display, metric_names, networks, users_metrics, versions
        run = parts.Run(foregrounds, scenes, ratios, *scoring, output / label / "parts")
        found[label] = _on_one_display(run, everyone[label], baseline, powers, pictures, settings)
    return _on_all_displays(found, displays, output, settings) if several else found[""]


def _with_baseline(
    baseline: object, plain: dict[str, Contender], amounts: Sequence[float]
) -> tuple[str, dict[str, Contender]]:
    """Returns the baseline's label and the methods, to which it is added unless it names one."""
    if isinstance(baseline, str) and baseline in plain | contenders.with_color(plain, amounts):
        return baseline, plain
    ((label, contender),) = contenders.by_label([baseline], "baseline").items()
    if label in plain and plain[label].method is not baseline:
        raise InputError(f"baseline: one of the methods is labelled {label}; give that label alone")
    return label, plain | {label: contender}


def _all_contenders(
    plain: Mapping[str, Contender], baseline: str, amounts: Sequence[float], display: Display
) -> dict[str, Contender]:
    """Adds the panel's usual method, and returns each method at each amount of colour."""
    usual = {name: Contender(name) for name in usual_for(display) if name not in plain}
    always_plain = {label: plain[label] for label in (UNIFORM, baseline) if label in plain}
    return always_plain | contenders.with_color({**plain, **usual}, amounts)


def _on_one_display(
    run: parts.Run,
    everyone: Mapping[str, Contender],
    baseline: str,
    powers: Sequence[float],
    pictures: int,
    settings: Mapping[str, str],
) -> Results:
    output, display = run.folder.parent, run.display
    qualities = {*results.MEASURES, *run.users_metrics, *run.versions}
    measures = [results.measure(name) for name in run.metrics if name in qualities]
    deciding = [measure for measure in measures if measure.decides]
    entries = [parts.Entry(label, each, powers, run.metrics) for label, each in everyone.items()]
    found = run.parts([*entries, *_ladder(everyone, baseline, powers, deciding)])
    measured = [row for each in found[: len(everyone)] for part in each for row in part.rows]
    ladder = [row for each in found[len(everyone) :] for part in each for row in part.rows]
    rows = results.with_gains(measured, baseline, measures)
    gains = results.mean_gains(rows, baseline)
    saved = results.savings(measured + ladder, baseline, deciding)
    if caveat := power_caveat(display):
        rows, saved = ([row | {"power_caveat": caveat} for row in each] for each in (rows, saved))

    verdict, shown = Verdict(rows, gains, baseline), {}
    worst = verdict.worst_image() if pictures else None
    for index, image in enumerate(run.foregrounds):
        if index < pictures or image.name == worst:
            seen = [image_files.read(each[index].picture) for each in found[: len(everyone)]]
            original, mapped = parts.thumbnail(image.read()), dict(zip(everyone, seen, strict=True))
            shown[image.name] = report.Pictures(image.pictured_background, original, mapped)
        if index < pictures:
            sheet = previews.side_by_side({"original": original} | mapped)
            image_files.write(output / f"pictures_{index + 1}.png", sheet)
    described = (dict.fromkeys([label, each.description]) for label, each in everyone.items())
    facts = {
        **settings,
        "Restored colour": ", ".join(sorted({f"{e.restore_color:g}" for e in everyone.values()})),
        "Panel": inputs.panel_name(display),
        "Display": ", ".join(f"{name} {value:g}" for name, value in _viewing(display).items()),
        "Source of the display's numbers": provenance(display).replace("\n", " "),
        "Methods": "; ".join(map(": ".join, described)),
    }
    whole = Results(rows, saved, output / "report.html", gains=gains)
    _write(whole, "report.html", verdict=verdict, pictures=shown, settings=facts)
    return whole


def _on_all_displays(
    found: Mapping[str, Results],
    displays: Mapping[str, Display],
    output: Path,
    settings: Mapping[str, str],
) -> Results:
    whole = Results([], [], output / "report.html")
    for label, each in found.items():
        where = {"display": label, "panel": inputs.panel_name(displays[label])}
        whole.rows.extend(where | row for row in each.rows)
        whole.gains.extend(where | row for row in each.gains)
        whole.savings.extend(where | row for row in each.savings)
    _write(whole, "overview.html", settings=settings)
    return whole


def _write(found: Results, template: str, **values: object) -> None:
    files = {"results.csv": found.rows, "gains.csv": found.gains, "savings.csv": found.savings}
    for name, rows in files.items():
        # An earlier run's table must not be left beside this run's.
        if (path := found.report.with_name(name)).exists() or rows:
            tables.write_csv(path, rows)
    written = [name for name, rows in files.items() if rows]
    atomic.write(found.report, report.render(template, **vars(found), files=written, **values))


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
    everyone: Mapping[str, Contender],
    baseline: str,
    powers: Sequence[float],
    measures: Sequence[Measure],
) -> list[parts.Entry]:
    """Adds budgets for the baseline alone, so that savings are read off a fine curve."""
    lowest = max(min(powers), 1e-3)
    rungs = [_LADDER_STEP**n for n in range(round(math.log(lowest, _LADDER_STEP)) + 3)]
    rungs = [r for r in rungs if r not in powers]
    rungs = [r for r in rungs if r == 1 or all(abs(math.log(r / p)) > 0.1 for p in powers)]
    # A user's function or folder may serve only the budgets that the user asked for.
    if not (rungs and measures and len(everyone) > 1 and everyone[baseline].is_built_in):
        return []
    metrics = [measure.column for measure in measures]
    return [parts.Entry(baseline, everyone[baseline], rungs, metrics, details=False)]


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
