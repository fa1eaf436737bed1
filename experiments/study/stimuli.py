"""Fills a study's folder. Tone-mapped images are kept, so an interrupted run resumes."""

import contextlib
import dataclasses
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lowpowar_jax import __version__
from lowpowar_jax._src import displays, local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import fingerprints
from lowpowar_jax._src.evaluation.contenders import Case, Contender
from lowpowar_jax._src.formats import atomic, images, tables
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import previews
from lowpowar_jax._src.render import renderer
from study import page, sheets
from study.design import VERSION, Condition, Design, digest

_SETTINGS, _PAGE, _TRIALS, _STIMULI = "study.json", "index.html", "trials.csv", "stimuli.csv"
_USERS = "mapped/own-"


def white_nits(design: Design, scenes: Mapping[str, np.ndarray], display: Display) -> float:
    """Returns a monitor white that holds the display's peak over 99% of every background."""
    brightest = max(np.percentile(scene.max(-1), 99) for scene in scenes.values())
    background_nits = display.peak_nits * brightest / min(r for _, r in design.settings)
    return float(round(previews.peak_channel_nits(display) + background_nits))


def write(
    folder: Path,
    design: Design,
    foregrounds: Mapping[str, np.ndarray],
    scenes: Mapping[str, np.ndarray],
    methods: Mapping[str, Contender],
    *,
    display: Display,
    monitor_nits: float,
    participants: int,
    announce: Callable[[str], None],
) -> None:
    """Writes the pictures and the lists, and the page last.

    Args:
      folder: where to write. A finished study there keeps its name and its pictures, because
        answers are tied to them, even if our methods have changed since. Another is refused.
      design: names the foregrounds, the scenes and the methods.
      foregrounds: square uint8 sRGB images.
      scenes: linear RGB backgrounds of the same size, with mean luminance 1.
      methods: by label.
      display: the glasses to simulate.
      monitor_nits: the light that a stimulus's white stands for. All share it, to be comparable.
      participants: how many orders of trials to make. More can be added later.
      announce: is told of each image before it is tone-mapped, and if it is dimmed to fit.
    """
    settings = dataclasses.asdict(design) | {"monitor_nits": monitor_nits}
    finished = _finished(folder, settings, display)
    listed = sheets.read_csv(folder / _STIMULI) if (folder / _STIMULI).exists() else []
    earlier = {row.get("file"): row.get("mapped", "") for row in listed}
    sources = {label: (each.users_part(), each.our_part()) for label, each in methods.items()}

    def show(file: str, image: np.ndarray, nits: Any, check: bool = True) -> None:
        seen = previews.as_seen(image, nits, display, white_nits=monitor_nits)
        if not (finished and (folder / file).exists()):
            images.write(folder / file, seen)
        elif check and not _alike(images.read(folder / file), seen):
            raise _taken(folder)

    for name, original in foregrounds.items():
        show(page.reference_file(name), original, 0.0)
    stimuli = []
    for name, (power, ratio), method in itertools.product(foregrounds, design.settings, methods):
        original, (users, ours) = foregrounds[name], sources[method]
        what = users or ours, methods[method].restore_color
        key = fingerprints.of(name, original, power, ratio, display, what)
        mapped_file = f"{_USERS if users else 'mapped/'}{key}.png"
        first = page.stimulus_file(Condition(name, design.backgrounds[0], power, ratio), method)
        if (stored := earlier.get(first, mapped_file)) != mapped_file:
            if users or not re.fullmatch(r"mapped/\w+\.png", stored):
                raise _taken(folder)
            mapped_file = stored
        if not (kept := (folder / mapped_file).exists()):
            announce(f"mapping {name}: {method}, {100 * power:g}% at {ratio:g}:1")
            (result,) = methods[method].run(Case(name, original, [power], ratio, display))
            if result.dimmed:
                announce(f"  it was over budget, and is dimmed by {result.dimmed:.1%}")
            images.write(folder / mapped_file, result.image)
        mapped = images.read(folder / mapped_file)
        used, full = (renderer.dynamic_mw(image, display) for image in (mapped, original))
        for background, scene in scenes.items():
            condition = Condition(name, background, power, ratio)
            file = page.stimulus_file(condition, method)
            show(file, mapped, scene * display.peak_nits / ratio, check=kept)
            row = {"version": VERSION, **condition._asdict(), "method": method}
            row["power_used"] = round(used / full, 5) if full else None
            stimuli.append(row | {"file": file, "mapped": mapped_file})

    settings |= {"display": displays.to_dict(display), "lowpowar_jax": __version__}
    pixels = fingerprints.of(foregrounds, scenes, sources)
    study = finished or f"study-{digest(settings, pixels)}"
    if not finished:
        description = {"version": VERSION, "study": study, **settings}
        atomic.write(folder / _SETTINGS, json.dumps(description, indent=2) + "\n")
    tables.write_csv(folder / _STIMULI, stimuli)
    tables.write_csv(folder / _TRIALS, list(_trial_rows(design, study, participants)))
    atomic.write(folder / _PAGE, page.render(design, study=study, participants=participants))


def _finished(folder: Path, settings: dict[str, Any], display: Display) -> str | None:
    """Returns the name of the study in the folder, which must have these settings, or None."""
    if not any((folder / name).exists() for name in (_SETTINGS, _PAGE, _TRIALS, _STIMULI)):
        return None
    with contextlib.suppress(ValueError, KeyError, TypeError):
        stored = json.loads(local.read_text(folder / _SETTINGS))
        same = {name: stored[name] for name in settings} == json.loads(json.dumps(settings))
        if same and displays.from_dict(stored["display"], _SETTINGS) == display:
            return str(stored["study"])
    raise _taken(folder)


def _taken(folder: Path) -> InputError:
    # Answers that a browser holds for another study could not be reached from a new page.
    return InputError(f"{folder}: holds another study, or files named like one's; use a new folder")


def _alike(stored: np.ndarray, drawn: np.ndarray) -> bool:
    """Allows one code, by which machines and versions round differently."""
    return stored.shape == drawn.shape and abs(stored.astype(np.int16) - drawn).max() <= 1


def _trial_rows(design: Design, study: str, participants: int) -> Iterator[dict[str, object]]:
    trials = design.trials()
    for participant in range(1, participants + 1):
        whose = {"version": VERSION, "study": study, "participant": participant}
        for number, index in enumerate(design.order(participant), 1):
            yield {**whose, "trial": number, **page.columns(design, trials[index])}
