"""`lowpowar map` goes through the files, and on past any that is broken. `demo` maps samples."""

import contextlib
import datetime
import importlib.util
import sys
import time
from pathlib import Path

from absl import flags

from lowpowar_jax._src.cli import jobs, map_image, power_log
from lowpowar_jax._src.cli.background import Background
from lowpowar_jax._src.cli.launch import complain
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import folders, images, samples, video
from lowpowar_jax._src.mapping import traced
from lowpowar_jax._src.metrics.vision import calibration

_CLIP_METHODS = ("network", "uniform")
_STORED_METHODS = ("optimize", "paper")  # The others are quick to trace.


def run(arguments: list[str], values: flags.FlagValues) -> int:
    with traced.storing() if values.method in _STORED_METHODS else contextlib.nullcontext():
        return _run(arguments, values)


def demo(arguments: list[str], values: flags.FlagValues) -> None:
    if arguments:
        raise InputError(f"demo takes no files; use `lowpowar map` for {arguments[0]}")
    settings, folder = Settings(values), Path(values.output or "lowpowar_demo")
    planned = [
        jobs.Job(Path(name), folder / f"{name}.png", preview=folder / f"{name}_preview.png")
        for name in ("photo", "cat", "screen")
    ]
    folders.refuse_clashes([values.background], jobs.output_paths(planned, settings.powers))
    background = Background.load(settings)
    for job in planned:
        map_image.run(samples.sample_image(job.source.name), job, settings, background)


def _run(arguments: list[str], values: flags.FlagValues) -> int:
    if values.output is None:
        raise InputError("--output is missing: name the file or folder to write")
    settings = Settings(values)
    if values.target_jod is not None and values.power:
        raise InputError("give --power or --target_jod, not both")
    if values.target_jod is None and values.metric_version:
        raise InputError("--metric_version is for --target_jod, which is missing")
    calibration.load(settings.metric_version, "--metric_version")
    planned = jobs.plan(
        arguments, values.output, values.preview, values.frame, _why_no_clips(settings)
    )
    for job in planned:
        _check_suffixes(job, settings)
    clips = [job for job in planned if job.is_clip]
    _check_video_flags(settings, planned, clips)
    planned = [power_log.add_to(job, settings) if job.is_clip else job for job in planned]
    inputs = [values.background, values.display, values.weights, values.importance, values.optics]
    inputs += [values.metric_version, *(job.source for job in planned)]
    folders.refuse_clashes(inputs, jobs.output_paths(planned, settings.powers))
    background = Background.load(settings)

    failures, started = 0, time.monotonic()
    for done, job in enumerate(planned, 1):
        try:
            if job.is_clip:
                from lowpowar_jax._src.cli import map_video  # An image should not wait for this.

                map_video.run(job, settings, background)
            else:
                map_image.run(images.read(job.source), job, settings, background)
        except InputError as error:
            complain(error)
            failures += 1
        if done < len(planned):
            seconds = round((time.monotonic() - started) * (len(planned) / done - 1))
            left = datetime.timedelta(seconds=seconds)
            print(f"{done}/{len(planned)} files, about {left} left", file=sys.stderr)
    if failures and len(planned) > 1:
        complain(f"{failures} of {len(planned)} files failed")
    return int(failures > 0)


def _why_no_clips(settings: Settings) -> str | None:
    if settings.method not in _CLIP_METHODS:
        return f"video, which --method={settings.method} does not map"
    if settings.target_jod is not None:
        return "video, which --target_jod does not map"
    return None if importlib.util.find_spec("av") else "video, which needs pip install av~=18.0"


def _check_suffixes(job: jobs.Job, settings: Settings) -> None:
    allowed = video.WRITE_SUFFIXES if job.is_clip else images.WRITE_SUFFIXES
    source = f"the {'clip' if job.is_clip else 'image'} {job.source.name}"
    for flag, path in (("--output", job.output), ("--preview", job.preview)):
        if path and path.suffix.lower() not in allowed:
            raise InputError(f"{flag}={path}: for {source}, end it in {', '.join(allowed)}")
    if job.frame and job.frame.suffix.lower() == ".bmp" and not job.is_clip:
        if settings.display.levels != 2:
            raise InputError(f"--frame={job.frame}: end it in .png, or give --levels=2 for .bmp")
    elif job.frame and job.frame.suffix.lower() != (exact := jobs.FRAME_SUFFIXES[job.is_clip]):
        raise InputError(f"--frame={job.frame}: for {source}, end it in {exact}, which is exact")


def _check_video_flags(settings: Settings, planned: list[jobs.Job], clips: list[jobs.Job]) -> None:
    if clips and settings.method not in _CLIP_METHODS:
        raise InputError(
            f"--method={settings.method} maps only images; for {clips[0].source}, "
            f"use {' or '.join(_CLIP_METHODS)}"
        )
    if clips and settings.target_jod is not None:
        raise InputError(f"--target_jod maps only images; for {clips[0].source}, use --power")
    if len(clips) < len(planned) and settings.background_varies:
        raise InputError(
            f"--background={settings.background} is for video; an image needs an image"
        )
    if settings.power_log and len(clips) != 1:
        raise InputError("--power_log needs exactly one video as input")
    if settings.power_log:
        power_log.check(settings.power_log)
    sources = [settings.background or "", *(job.source for job in clips)]
    if settings.fps and not any(map(video.takes_fps, sources)):
        raise InputError("--fps is for numbered frames, such as frame_%04d.png, and bare streams")
