"""Runs a fresh device kit in OpenGL ES, beside `student.apply` and `video.update`.

    python experiments/check_kit.py --images=FOLDER [--clips=FOLDER]

It adds scrolling, pop-up and drifting-light clips of its own, and prints Markdown.
"""

import collections
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from absl import flags

import lowpowar_jax as lp
from lowpowar_jax._src.cli import jobs, options
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import clips, summary
from lowpowar_jax._src.export.kit import host
from lowpowar_jax._src.formats import fitting, folders, video
from lowpowar_jax._src.light import color

_IMAGES = flags.DEFINE_string("images", None, "A folder of images, each cropped to fill the frame.")
_CLIPS = flags.DEFINE_string("clips", None, "A folder of videos, cropped likewise.")
_SIDE = flags.DEFINE_integer("side", 600, "Of the square frame.", lower_bound=16)
_FRAMES = flags.DEFINE_integer("frames", 40, "Frames of each clip; 0 for none.", lower_bound=0)
_POWERS = flags.DEFINE_string("powers", "0.2,0.4,0.6,0.8", "For the images. Clips take the first.")
_RUNTIME = flags.DEFINE_enum("runtime", "onnx", ["onnx", "tflite"], "The predictor to run.")
_WEIGHTS = flags.DEFINE_string("weights", None, "In place of the shipped ones.")
_NITS = (12.0, 120.0)
_LIGHT_OF_CODE = color.exact_linear(np.arange(256) / 255)


def main(arguments: list[str]) -> None:
    if arguments or not _IMAGES.value:
        raise InputError("usage: check_kit.py --images=FOLDER; see --help")
    if not (paths := folders.find_images(_IMAGES.value)):
        raise InputError(f"--images={_IMAGES.value}: holds no images")
    if _CLIPS.value and not Path(_CLIPS.value).is_dir():
        raise InputError(f"--clips={_CLIPS.value}: is not a folder")
    try:
        powers = options.powers(_POWERS.value)
        host.context()
    except ValueError as error:
        raise InputError(f"--powers={_POWERS.value}: {error}") from None
    except ImportError as error:
        raise InputError(f"this needs PyOpenGL and Mesa's EGL and OpenGL ES: {error}") from None
    weights = lp.load_weights(_WEIGHTS.value)
    with tempfile.TemporaryDirectory() as scratch:
        lp.student.export(weights, f"{scratch}/", size=(_SIDE.value,) * 2)
        kits = {bits: host.Kit(Path(scratch), _RUNTIME.value, bits) for bits in (16, 32)}
    _images(weights, kits, [_fitted(lp.read_image(path)) for path in paths], powers)
    if _FRAMES.value:
        _clips(weights, kits[16], powers[0])


def _images(
    weights: lp.student.Weights,
    kits: dict[int, host.Kit],
    images: list[np.ndarray],
    powers: list[float],
) -> None:
    found = collections.defaultdict(list)
    for image, power, nits, colour in itertools.product(images, powers, _NITS, (0.0, 1.0)):
        expected = np.asarray(lp.student.apply(weights, image, power, nits, restore_color=colour))
        for bits, kit in kits.items():
            kit.reset()
            mapped = kit.map(image, power=power, background_nits=nits, restore_color=colour)
            codes = np.abs(mapped.astype(int) - expected).max(-1)
            shares = (_used(each, image, power) for each in (mapped, expected))
            found[bits, colour].append([np.mean(codes <= 2), codes.max(), *shares])
    rows = []
    for (bits, colour), cases in sorted(found.items()):
        near, codes, *used = np.array(cases).T
        rows.append(
            [bits, colour, len(cases), f"{near.min():.3%}", codes.max(), *map(_range, used)]
        )
    header = ["Float bits", "Colour", "Cases", "Within 2 codes: least", "Largest difference"]
    print(summary.table([*header, "Budget used: kit", "`apply`"], rows), end="\n\n", flush=True)


def _clips(weights: lp.student.Weights, kit: host.Kit, power: float) -> None:
    rows = []
    for name, frames, light in _cases():
        state, ours, theirs = lp.video.init(frames[0].shape), [], []
        kit.reset()
        for frame, nits in zip(frames, np.broadcast_to(light, len(frames)).tolist(), strict=True):
            mapped, state = lp.video.update(weights, state, frame, power, nits, power_mw=np.inf)
            ours.append(kit.map(frame, power=power, background_nits=nits))
            theirs.append(np.asarray(mapped))
        measures = [clips.flicker(*pair) for pair in itertools.pairwise(frames)]
        steps, used = [], []
        for shown in (ours, theirs):
            each = [step(*shown[i : i + 2]) for i, step in enumerate(measures) if step]
            steps.append(max(each, default=None))
            used.append(np.array([_used(*pair, power) for pair in zip(shown, frames, strict=True)]))
        apart = np.mean(
            [np.abs(a.astype(int) - b).mean() for a, b in zip(ours, theirs, strict=True)]
        )
        rows.append([name, *steps, *map(_range, used), f"{apart:.2f}"])
    header = [
        "Clip",
        "Largest step of a still pixel: kit",
        "`video`",
        "Budget used: kit",
        "`video`",
    ]
    print(summary.table([*header, "Mean difference in codes"], rows))


def _cases() -> Iterator[tuple[str, list[np.ndarray], float | np.ndarray]]:
    """Yields each clip's name, frames and background luminance."""
    count, side = _FRAMES.value, _SIDE.value
    for path in filter(jobs.is_video, sorted(Path(_CLIPS.value).iterdir()) if _CLIPS.value else []):
        with video.reading(path) as clip:
            yield path.name, [_fitted(x.rgb) for x in itertools.islice(clip, count)], _NITS[0]
    for theme, make in itertools.product(("screen", "page"), (clips.scrolling, clips.pop_up)):
        yield f"{make.__name__}, {theme}", list(make(theme, count, side)), _NITS[0]
    yield "light drifts", [_fitted(lp.sample_image())] * count, np.geomspace(*_NITS, count)


def _fitted(image: np.ndarray) -> np.ndarray:
    return fitting.cover(image, _SIDE.value, _SIDE.value)


def _used(mapped: np.ndarray, original: np.ndarray, power: float) -> float:
    """Returns the share of the budget that was used, in double precision."""
    model = lp.Display().power_model
    after, before = (model(*_LIGHT_OF_CODE[x].mean((0, 1))) for x in (mapped, original))
    return float(after / (power * before)) if before else 1.0


def _range(shares: np.ndarray) -> str:
    return f"{shares.min():.2%} to {shares.max():.2%}, mean {shares.mean():.2%}"


if __name__ == "__main__":
    launch(main)
