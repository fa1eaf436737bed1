"""The exact mode on the paper's display, beside the still result."""

import collections
import itertools
from collections.abc import Iterator

import clips
import numpy as np

from kit_checks.playback import original_mw
from kit_checks.setting import Setting, distance
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.formats import fitting, samples
from lowpowar_jax._src.kit import host
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.student import pipeline

_NITS = (12.0, 120.0)


def on_images(setting: Setting, powers: list[float]) -> str:
    kits = {bits: host.Kit(setting.folder("paper"), setting.runtime, bits) for bits in (16, 32)}
    found = collections.defaultdict(list)
    for image, power, nits, colour in itertools.product(setting.images, powers, _NITS, (0.0, 1.0)):
        wanted = np.asarray(
            pipeline.apply(setting.weights, image, power, nits, restore_color=colour)
        )
        for bits, kit in kits.items():
            kit.reset()
            mapped = kit.map(image, power=power, background_nits=nits, restore_color=colour)
            codes = distance(mapped, wanted)
            shares = (_used(each, image, power) for each in (mapped, wanted))
            found[bits, colour].append([np.mean(codes <= 2), codes.max(), *shares])
    rows = []
    for (bits, colour), cases in sorted(found.items()):
        near, codes, *used = np.array(cases).T
        rows.append(
            [bits, colour, len(cases), f"{near.min():.3%}", codes.max(), *map(_range, used)]
        )
    header = ["Float bits", "Colour", "Cases", "Within 2 codes: least", "Largest difference"]
    return summary.table([*header, "Budget used: kit", "`apply`"], rows)


def on_clips(setting: Setting, power: float, count: int) -> str:
    kit, rows = host.Kit(setting.folder("paper"), setting.runtime), []
    for name, frames, light in _cases(setting, count):
        shown, apart = [], []
        kit.reset()
        for frame, nits in zip(frames, np.broadcast_to(light, len(frames)).tolist(), strict=True):
            shown.append(kit.map(frame, power=power, background_nits=nits))
            still = np.asarray(pipeline.apply(setting.weights, frame, power, nits))
            apart.append(distance(shown[-1], still).mean())
        measures = [clips.flicker(*pair) for pair in itertools.pairwise(frames)]
        steps = [step(*shown[i : i + 2]) for i, step in enumerate(measures) if step]
        used = np.array([_used(*pair, power) for pair in zip(shown, frames, strict=True)])
        rows.append([name, max(steps, default=None), _range(used), f"{np.mean(apart):.2f}"])
    header = ["Clip", "Largest step of a still pixel", "Budget used"]
    return summary.table([*header, "Mean codes from the still result"], rows)


def _cases(
    setting: Setting, count: int
) -> Iterator[tuple[str, list[np.ndarray], float | np.ndarray]]:
    """Yields each clip's name, frames and background luminance."""
    for name, clip in setting.clips.items():
        yield name, clip.frames[:count], _NITS[0]
    for theme, make in itertools.product(("screen", "page"), (clips.scrolling, clips.pop_up)):
        yield f"{make.__name__}, {theme}", list(make(theme, count, setting.side)), _NITS[0]
    photo = fitting.cover(samples.sample_image(), setting.side, setting.side)
    yield "light drifts", [photo] * count, np.geomspace(*_NITS, count)


def _used(mapped: np.ndarray, original: np.ndarray, power: float) -> float:
    after, before = (original_mw(x, Display()) for x in (mapped, original))
    return after / (power * before) if before else 1.0


def _range(shares: np.ndarray) -> str:
    return f"{shares.min():.2%} to {shares.max():.2%}, mean {shares.mean():.2%}"
