"""`lowpowar score`: compares two images or two clips with ColorVideoVDP."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from absl import flags

from lowpowar_jax._src import displays
from lowpowar_jax._src.cli import settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, folders, images, video
from lowpowar_jax._src.formats.video.clip import Clip
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import cvvdp_strips, cvvdp_video
from lowpowar_jax._src.metrics.pairs import Pair, as_seen
from lowpowar_jax._src.metrics.vision import calibration
from lowpowar_jax._src.metrics.vision.calibration import Calibration
from lowpowar_jax._src.render import renderer

# The heat map's colours, at these JOD below perfect.
_HEAT_STOPS = (0, 0.5, 1, 2, 4)
_HEAT_COLOURS = ((0, 0, 0), (60, 20, 120), (190, 55, 80), (250, 140, 10), (255, 255, 190))
_HEAT_STEPS_PER_JOD = 1024

# Strips bound the memory of any image but a very long and thin one.
_LONGEST_SIDE, _ANY_SHAPE_MEGAPIXELS = 65_535, 8
_CLIP_GIGABYTES = 6
_ROUNDING_SECONDS = 1e-3  # Matroska stores whole milliseconds.


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if len(arguments) != 2:
        raise InputError(f"score takes two files, TEST and REFERENCE, not {len(arguments)}")
    display = displays.resolve(values.display)
    nits = settings.background_nits_from_flags(values, display) or 0.0
    version = values.metric_version or calibration.DEFAULT
    constants = calibration.load(version, "--metric_version")
    are_clips = video.is_clip(arguments[0])
    if video.is_clip(arguments[1]) != are_clips:
        clip, other = arguments if are_clips else arguments[::-1]
        raise InputError(f"{clip} is a clip, but {other} is not: give two clips or two images")
    if values.heat_map:
        if are_clips:
            raise InputError("--heat_map is for images, not clips")
        if Path(values.heat_map).suffix.lower() not in images.WRITE_SUFFIXES:
            raise InputError(f"--heat_map={values.heat_map}: end it in .png or another image type")
        folders.refuse_clashes([*arguments, values.display, version], [Path(values.heat_map)])

    if are_clips:
        with (
            video.reading(arguments[0], values.fps) as test,
            video.reading(arguments[1], values.fps) as reference,
        ):
            jod, (used, full) = _score_clips(test, reference, nits, display, version)
    else:
        jod, (used, full) = _score_images(arguments, nits, display, constants, values.heat_map)
    power = used / full if full else None
    if values.json:
        names = {"test": arguments[0], "reference": arguments[1]}
        names |= {"metric_version": version} if values.metric_version else {}
        print(json.dumps({**names, "jod": jod, "power": power, "background_nits": nits}))
    else:
        print(f"{jod:.4f} JOD" + (f" at {power:.1%} of the dynamic power" if full else ""))


def _score_images(
    names: list[str], nits: float, display: Display, constants: Calibration, heat_map: str | None
) -> tuple[float, list[float]]:
    """Returns the JOD and both dynamic powers."""
    test, reference = map(images.read, names)
    _require_same(names, [f"{image.shape[1]}x{image.shape[0]}" for image in (test, reference)])
    if max(test.shape) > _LONGEST_SIDE and test[..., 0].size > _ANY_SHAPE_MEGAPIXELS * 1e6:
        raise InputError(
            f"{names[0]}: above {_ANY_SHAPE_MEGAPIXELS} megapixels, score takes at most "
            f"{_LONGEST_SIDE:,} pixels a side"
        )
    jod, heat = cvvdp_strips.score(
        lambda rows: as_seen(test[rows], reference[rows], nits, display),
        test.shape,
        display.pixels_per_degree,
        constants,
        bool(heat_map),
    )
    if heat_map and heat is not None:
        atomic.write(heat_map, images.encode(_colour_heat_map(heat), Path(heat_map).suffix))
    return jod, [renderer.dynamic_mw(image, display) for image in (test, reference)]


def _score_clips(
    test: Clip, reference: Clip, nits: float, display: Display, version: str
) -> tuple[float, list[float]]:
    """Returns the JOD and both dynamic powers, summed over time."""
    names, rate = [str(test.path), str(reference.path)], float(reference.rate)
    _require_same(names, [f"{clip.width}x{clip.height}" for clip in (test, reference)])
    pixels = test.width * test.height
    gigabytes = cvvdp_video.streaming_bytes(pixels, rate, calibration.load(version)) / 1e9
    if gigabytes > _CLIP_GIGABYTES:
        raise InputError(
            f"{names[0]}: {test.width}x{test.height} at {rate:g} frames a second needs "
            f"{gigabytes:.1f} GB to score, over the limit of {_CLIP_GIGABYTES}; crop both clips"
        )
    powers = np.zeros(2)

    def seen() -> Iterator[Pair]:
        for frames in _pair_frames(test, reference, names):
            powers[:] += [renderer.dynamic_mw(frame, display) for frame in frames]
            yield as_seen(*frames, nits, display)

    jod = cvvdp_video.streamed_jod(seen(), rate, display.pixels_per_degree, version)
    return jod, powers.tolist()


def _pair_frames(test: Clip, reference: Clip, names: list[str]) -> Iterator[tuple[np.ndarray, ...]]:
    """Yields both pictures at the reference's rate, repeating those that stay on screen longer."""

    is_measured = test.rate_is_measured or reference.rate_is_measured

    def require_same_rate() -> None:
        # Containers round a rate differently, but by less than 29.97 differs from 30.
        if not math.isclose(test.rate, reference.rate, rel_tol=2e-4) and not is_measured:
            _require_same(names, [f"{float(c.rate):g} frames a second" for c in (test, reference)])

    steady = True
    for index, (ours, theirs) in enumerate(itertools.zip_longest(test, reference)):
        if ours is None or theirs is None:
            short, long = names if ours is None else names[::-1]
            raise InputError(f"{short} ends after frame {index}, but {long} is longer")
        if abs(ours.seconds - theirs.seconds) * reference.rate > 0.5:
            require_same_rate()
            raise InputError(
                f"{names[0]} shows frame {index + 1} at {ours.seconds:.3f} s, "
                f"but {names[1]} at {theirs.seconds:.3f} s"
            )
        seconds = theirs.duration * reference.time_base
        steady &= abs(seconds - 1 / reference.rate) <= _ROUNDING_SECONDS
        periods = max(round(seconds * reference.rate), 1)
        yield from itertools.repeat((ours.rgb, theirs.rgb), periods)
    if steady:  # Otherwise a file's rate is only a guess, and the times have agreed.
        require_same_rate()


def _require_same(names: list[str], facts: list[str]) -> None:
    if facts[0] != facts[1]:
        raise InputError(f"{names[0]} is {facts[0]}, but {names[1]} is {facts[1]}")


def _colour_heat_map(heat: np.ndarray) -> np.ndarray:
    steps = np.arange(_HEAT_STOPS[-1] * _HEAT_STEPS_PER_JOD + 1) / _HEAT_STEPS_PER_JOD
    ramps = [np.interp(steps, _HEAT_STOPS, ramp) for ramp in np.transpose(_HEAT_COLOURS)]
    palette = np.stack(ramps, -1).round().astype(np.uint8)
    return np.array(
        [palette.take((row * _HEAT_STEPS_PER_JOD).astype(int), 0, mode="clip") for row in heat]
    )
