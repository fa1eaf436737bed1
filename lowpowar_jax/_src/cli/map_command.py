"""`lowpowar map`: goes through the files, and on past any that is broken."""

import sys
import time
from pathlib import Path

from absl import flags
from tqdm import tqdm

from lowpowar_jax._src.cli import jobs, map_image, map_video, map_video_background, map_video_log
from lowpowar_jax._src.cli.launch import complain
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, video


def run(arguments: list[str], values: flags.FlagValues) -> int:
    if values.output is None:
        raise InputError("--output is missing: name the file or folder to write")
    settings = Settings.from_flags(values)
    planned = jobs.plan(arguments, values.output, values.preview)
    for job in planned:
        _check_suffixes(job)
    clips = [job for job in planned if jobs.is_video(job.source)]
    _check_video_flags(values, settings, planned, clips)
    power_log = values.power_log and Path(values.power_log)
    logs = [jobs.at_power(power_log, p, settings.powers) for p in settings.powers if power_log]
    logs += [map_video_log.plot_path(log) for log in logs]
    inputs = [values.background, values.display, values.weights, *(job.source for job in planned)]
    jobs.refuse_clashes(inputs, [*jobs.written(planned, settings.powers), *logs])
    background = map_video_background.Background.load(settings)

    failures, started = 0, time.monotonic()
    for done, job in enumerate(planned, 1):
        try:
            if jobs.is_video(job.source):
                map_video.run(job, settings, background, power_log)
            else:
                map_image.run(images.read(job.source), job, settings, background.backdrop)
        except InputError as error:
            complain(error)
            failures += 1
        if done < len(planned):
            left = tqdm.format_interval((time.monotonic() - started) * (len(planned) / done - 1))
            print(f"{done}/{len(planned)} files, about {left} left", file=sys.stderr)
    if failures and len(planned) > 1:
        complain(f"{failures} of {len(planned)} files failed")
    return int(failures > 0)


def _check_suffixes(job: jobs.Job) -> None:
    allowed = video.WRITE_SUFFIXES if jobs.is_video(job.source) else images.WRITE_SUFFIXES
    for flag, path in (("--output", job.output), ("--preview", job.preview)):
        if isinstance(path, Path) and path.suffix.lower() not in allowed:
            raise InputError(
                f"{flag}={path}: for {job.source.name}, end it in {', '.join(allowed)}"
            )


def _check_video_flags(
    values: flags.FlagValues, settings: Settings, planned: list[jobs.Job], clips: list[jobs.Job]
) -> None:
    if clips and settings.method not in map_video.METHODS:
        raise InputError(
            f"--method={settings.method} maps only images; for {clips[0].source}, "
            f"use {' or '.join(map_video.METHODS)}"
        )
    if len(clips) < len(planned) and map_video_background.varies(settings.background):
        raise InputError(
            f"--background={settings.background} is for video; an image needs an image"
        )
    if values.power_log:
        if len(clips) != 1:
            raise InputError("--power_log needs exactly one video as input")
        map_video_log.check(Path(values.power_log))
