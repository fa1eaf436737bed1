"""Fills a study's folder. Tone-mapped images are kept, so an interrupted run resumes."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

import lowpowar_jax
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, displays, images, tables, text
from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import previews
from lowpowar_jax._src.study import page
from lowpowar_jax._src.study.design import VERSION, Condition, Design, digest

_SETTINGS, _PAGE, _TRIALS, _STIMULI = "study.json", "index.html", "trials.csv", "stimuli.csv"


def white_nits(design: Design, scenes: Mapping[str, np.ndarray], display: Display) -> float:
    """Returns a monitor white that holds the display's peak over 99% of every background."""
    brightest = max(np.percentile(scene.max(-1), 99) for scene in scenes.values())
    return float(round(display.peak_nits * (1 + brightest / min(r for _, r in design.settings))))


def write(
    folder: Path,
    design: Design,
    foregrounds: Mapping[str, np.ndarray],
    scenes: Mapping[str, np.ndarray],
    *,
    display: Display,
    monitor_nits: float,
    participants: int,
    announce: Callable[[str], None],
) -> None:
    """Writes the pictures and the lists, and the page last.

    Args:
      folder: where to write. A different study there is refused.
      design: names the foregrounds and the scenes.
      foregrounds: square uint8 sRGB images.
      scenes: linear RGB backgrounds of the same size, with mean luminance 1.
      display: the glasses to simulate.
      monitor_nits: the light that a stimulus's white stands for. All share it, to be comparable.
      participants: how many orders of trials to make. More can be added later.
      announce: is told of each image before it is tone-mapped.
    """
    settings = dataclasses.asdict(design) | {
        "display": displays.to_dict(display),
        "monitor_nits": monitor_nits,
        "lowpowar_jax": lowpowar_jax.__version__,
    }
    pixels = [_fingerprint(array) for array in (*foregrounds.values(), *scenes.values())]
    study = f"study-{digest(settings, pixels)}"
    _require_free(folder, study)

    stimuli = []
    for name, original in foregrounds.items():
        reference = previews.as_seen(original, 0.0, display, white_nits=monitor_nits)
        _write_png(folder / page.reference_file(name), reference)
        for power, ratio, method in _variants(design):
            inputs = _fingerprint(original), power, ratio, method, display
            mapped_file = f"mapped/{digest(*inputs, lowpowar_jax.__version__)}.png"
            if not (folder / mapped_file).exists():
                announce(f"{name}: {method}, {100 * power:g}% at {ratio:g}:1")
                result = lowpowar_jax.tone_map(
                    original, power=power, ratio=ratio, method=method, display=display
                )
                _write_png(folder / mapped_file, result.image)
            mapped = images.read(folder / mapped_file)
            used = _power_fraction(mapped, original, display)
            for background, scene in scenes.items():
                condition = Condition(name, background, power, ratio)
                file = page.stimulus_file(condition, method)
                nits = scene * display.peak_nits / ratio
                seen = previews.as_seen(mapped, nits, display, white_nits=monitor_nits)
                _write_png(folder / file, seen)
                row = {"version": VERSION, **condition._asdict(), "method": method}
                stimuli.append(row | {"power_used": used, "file": file, "mapped": mapped_file})

    description = {"version": VERSION, "study": study, **settings}
    atomic.write(folder / _SETTINGS, json.dumps(description, indent=2) + "\n")
    tables.write_csv(folder / _STIMULI, stimuli)
    tables.write_csv(folder / _TRIALS, list(_trial_rows(design, study, participants)))
    atomic.write(folder / _PAGE, page.render(design, study=study, participants=participants))


def _require_free(folder: Path, study: str) -> None:
    """Answers that a browser holds for another study could not be reached from a new page."""
    if not any((folder / name).exists() for name in (_SETTINGS, _PAGE, _TRIALS, _STIMULI)):
        return
    try:
        existing = json.loads(text.read(folder / _SETTINGS))["study"]
    except (ValueError, KeyError, TypeError):
        existing = None
    if existing != study:
        raise InputError(
            f"{folder}: holds another study, or files named like one's; use a new folder"
        )


def _variants(design: Design) -> list[tuple[float, float, str]]:
    return [(*each, m) for each in design.settings for m in (design.method, *design.baselines)]


def _trial_rows(design: Design, study: str, participants: int) -> Iterator[dict[str, object]]:
    trials = design.trials()
    for participant in range(1, participants + 1):
        whose = {"version": VERSION, "study": study, "participant": participant}
        for number, index in enumerate(design.order(participant), 1):
            yield {**whose, "trial": number, **page.columns(design, trials[index])}


def _power_fraction(mapped: np.ndarray, original: np.ndarray, display: Display) -> float | None:
    used, full = (
        float(display.dynamic_mw(color.srgb_to_linear(image / 255))) for image in (mapped, original)
    )
    return round(used / full, 5) if full else None


def _fingerprint(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()


def _write_png(path: Path, image: np.ndarray) -> None:
    atomic.write(path, images.encode(np.asarray(image), ".png"))
