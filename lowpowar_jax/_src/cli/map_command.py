"""`lowpowar map`: goes through the files, and on past any that is broken."""

import contextlib
import datetime
import functools
import importlib.util
import sys
import time
from collections.abc import Callable
from pathlib import Path

from absl import flags

from lowpowar_jax._src.cli import jobs, map_image
from lowpowar_jax._src.cli.launch import complain
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, numbered, video
from lowpowar_jax._src.mapping import traced

_CLIP_METHODS = ("network", "uniform")
_STORED_METHODS = ("optimize", "paper")  # The others are quick to trace.


def run(arguments: list[str], values: flags.FlagValues) -> int:
    with traced.storing() if values.method in _STORED_METHODS else contextlib.nullcontext():
        return _run(arguments, values)


def _run(arguments: list[str], values: flags.FlagValues) -> int:
    if values.output is None:
        raise InputError("--output is missing: name the file or folder to write")
    settings = Settings.from_flags(values)
    planned = jobs.plan(
        arguments, values.output, values.preview, values.frame, _why_no_clips(settings)
    )
    for job in planned:
        _check_suffixes(job)
    clips = [job for job in planned if job.is_clip]
    _check_video_flags(values, settings, planned, clips)
    inputs = [values.background, values.display, values.weights, *(job.source for job in planned)]
    logs = _logs(values, settings, clips)
    jobs.refuse_clashes(inputs, [*jobs.written(planned, settings.powers), *logs])
    map_clip = _clip_mapper(values, settings) if clips else None
    backdrop = map_image.Backdrop.load(settings) if len(clips) < len(planned) else None

    failures, started = 0, time.monotonic()
    for done, job in enumerate(planned, 1):
        try:
            if map_clip and job.is_clip:
                map_clip(job)
            elif backdrop:
                map_image.run(images.read(job.source), job, settings, backdrop)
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


def _clip_mapper(values: flags.FlagValues, settings: Settings) -> Callable[[jobs.Job], None]:
    """Imports all that concerns video, for which an image should not wait."""
    from lowpowar_jax._src.cli import map_video, map_video_background

    return functools.partial(
        map_video.run,
        settings=settings,
        background=map_video_background.Background.load(settings),
        power_log=values.power_log and Path(values.power_log),
    )


def _logs(values: flags.FlagValues, settings: Settings, clips: list[jobs.Job]) -> list[Path]:
    """Returns the tables and plots of power that will be written."""
    if not clips:
        return []
    from lowpowar_jax._src.cli import map_video_log

    asked = values.power_log and Path(values.power_log)
    if asked:
        map_video_log.check(asked)
    logs = [
        log
        for job in clips
        for power in settings.powers
        if (log := map_video_log.path_of(job, power, settings, asked))
    ]
    return logs + [map_video_log.plot_path(log) for log in logs if asked]


def _why_no_clips(settings: Settings) -> str | None:
    if settings.method not in _CLIP_METHODS:
        return f"video, which --method={settings.method} does not map"
    return None if importlib.util.find_spec("av") else "video, which needs pip install av~=18.0"


def _check_suffixes(job: jobs.Job) -> None:
    allowed = video.WRITE_SUFFIXES if job.is_clip else images.WRITE_SUFFIXES
    source = f"the {'clip' if job.is_clip else 'image'} {job.source.name}"
    for flag, path in (("--output", job.output), ("--preview", job.preview)):
        if isinstance(path, Path) and path.suffix.lower() not in allowed:
            raise InputError(f"{flag}={path}: for {source}, end it in {', '.join(allowed)}")
    if job.frame and job.frame.suffix.lower() != (exact := jobs.FRAME_SUFFIXES[job.is_clip]):
        raise InputError(f"--frame={job.frame}: for {source}, end it in {exact}, which is exact")


def _check_video_flags(
    values: flags.FlagValues, settings: Settings, planned: list[jobs.Job], clips: list[jobs.Job]
) -> None:
    if clips and settings.method not in _CLIP_METHODS:
        raise InputError(
            f"--method={settings.method} maps only images; for {clips[0].source}, "
            f"use {' or '.join(_CLIP_METHODS)}"
        )
    if len(clips) < len(planned) and settings.background_varies:
        raise InputError(
            f"--background={settings.background} is for video; an image needs an image"
        )
    if values.power_log and len(clips) != 1:
        raise InputError("--power_log needs exactly one video as input")
    sources = [settings.background or "", *(job.source for job in clips)]
    if settings.fps and not any(map(numbered.is_pattern, sources)):
        raise InputError("--fps is for numbered frames, such as frame_%04d.png")
