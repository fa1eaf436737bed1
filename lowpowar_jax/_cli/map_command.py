"""`lowpowar map`: goes through the files, and on past any that is broken."""

import sys
import time
from pathlib import Path

from absl import flags
from tqdm import tqdm

from lowpowar_jax._cli import jobs, map_image
from lowpowar_jax._cli.launch import complain
from lowpowar_jax._cli.settings import Settings
from lowpowar_jax._errors import InputError
from lowpowar_jax._files import images, video


def run(arguments: list[str], values: flags.FlagValues) -> int:
    if values.output is None:
        raise InputError("--output is missing: name the file or folder to write")
    settings = Settings.from_flags(values)
    planned = jobs.plan(arguments, values.output, values.preview)
    for job in planned:
        _check_suffixes(job)
    clips = [job for job in planned if jobs.is_video(job.source)]
    if values.power_log and len(clips) != 1:
        raise InputError("--power_log needs exactly one video as input")
    inputs = [values.background, values.display, values.weights, *(job.source for job in planned)]
    jobs.refuse_clashes(inputs, jobs.written(planned, settings.powers))
    backdrop = map_image.Backdrop.load(settings) if len(clips) < len(planned) else None

    failures, started = 0, time.monotonic()
    for done, job in enumerate(planned, 1):
        try:
            if backdrop is None or job in clips:
                raise InputError(f"{job.source}: video is not supported")
            map_image.run(images.read(job.source), job, settings, backdrop)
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
