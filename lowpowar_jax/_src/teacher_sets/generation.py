"""The whole job of making a teacher set."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
from jax.typing import ArrayLike
from tqdm.auto import tqdm

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher_sets import (
    batching,
    choosing,
    filling,
    multihost,
    paths,
    set_summary,
    threads,
)
from lowpowar_jax._src.teacher_sets.reading import TeacherSet

_T = TypeVar("_T")


def generate(
    images: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    side: int = choosing.SIDE,
    ratios: Sequence[float] | ArrayLike = choosing.RATIOS,
    powers: Sequence[float] | ArrayLike = choosing.POWERS,
    method: str | Solver = "optimize",
    steps: int | None = None,
    display: Display | str | os.PathLike[str] = "paper",
    measure: bool = True,
    limit: int | None = None,
    memory_gb: float = 8.0,
    cpu_threads: int | None = None,
    coordinator: str | None = None,
    hosts: int | None = None,
    host_index: int | None = None,
    join_timeout: float = 300.0,
    on_problem: Callable[[str], object] | None = None,
) -> TeacherSet:
    """Solves every image for each ratio and power, on this host's devices. Call it again to resume.

    Args:
      images: a folder tree, local or in a bucket.
      output: a new or empty folder, or a set to resume.
      side: each image is fitted to a black square this wide.
      ratios: the display's peak over the background's luminance. `inf` is the dark.
      powers: targets, as fractions of each image's dynamic power.
      method: a solver, or "optimize" or "paper". A name resumes a set on its stored solver.
      steps: the solver's steps in each stage. By default, the solver's own.
      display: a `Display`, a preset's name or a JSON file.
      measure: render every sample, for its true power and its JOD.
      limit: take only the first images, by name.
      memory_gb: for the solver's arrays, on each accelerator or on the whole CPU.
      cpu_threads: images solved side by side where JAX has one CPU device. By default, one a core.
      coordinator: host 0's HOST:PORT. With it, the hosts run together and all wait for the whole
        set. Without it they are the tasks of a job array: each solves its share and returns,
        at any time and in any order, and the last to finish writes the summary.
      hosts: how many hosts or tasks make this call.
      host_index: which of them this is, from 0.
      join_timeout: seconds to wait for the other hosts to start.
      on_problem: called with one line for each image that is unreadable, has changed or diverges.
        By default the line is printed. The other images go on, unless it raises.

    Returns:
      The set as it now stands. For a task of a job array, that may not yet be all of it.

    Raises:
      InputError: for a bad argument, a set made with other settings, a disk or a bucket that fails,
        a host that stops, or if no image can be solved. Finished images are kept.

    Example:
      >>> import lowpowar_jax as lp
      >>> lp.write_image("images/photo.png", lp.sample_image())
      >>> grid = {"ratios": [10, 30], "powers": [0.6, 0.4, 0.2]}
      >>> stored = lp.teacher_set.generate("images", "set", side=64, measure=False, **grid)
      >>> stored.record("photo.png").power.shape  # (backgrounds, targets)
      (2, 3)
    """
    images, output = paths.absolute(images, "images"), paths.absolute(output, "output")
    memory_gb = choosing.positive(memory_gb, "memory_gb")
    seconds = choosing.positive(join_timeout, "join_timeout")
    for name, value in {"limit": limit, "cpu_threads": cpu_threads, "hosts": hosts}.items():
        choosing.whole(1 if value is None else value, name, 1)
    index = choosing.whole(host_index or 0, "host_index", 0)
    multihost.check(coordinator, hosts, host_index)
    report = on_problem or (lambda problem: say(f"error: {problem}"))

    def checked_job() -> filling.Job:
        settings = choosing.settings(
            side=side,
            ratios=ratios,
            powers=powers,
            method=method,
            steps=steps,
            display=display,
            measure=measure,
            output=output,
        )
        return filling.Job(images, output, settings)

    job, names = checked_job(), filling.find_images(images, output)[:limit]
    is_task = coordinator is None and (hosts or 1) > 1
    with multihost.joined(coordinator, hosts or 1, index, seconds) as team:
        # A TPU pod starts only once all its hosts do, even those with nothing left to solve.
        _in_background(team, jax.default_backend)
        gone = []
        if is_task:  # It moves no record, since other tasks may be at work.
            filling.start(job)
        elif index == 0:
            filling.start(job)
            gone = filling.follow_renames(job, names)
        team.meet()
        job = checked_job()  # Against the manifest that another host may have just written.
        _solve_share(job, names, team, memory_gb, cpu_threads or batching.cores(), report)
        team.meet()
        if is_task:
            if not filling.is_whole(job, names):
                say(f"host {index}: its share is done, and the set waits for other tasks")
                return TeacherSet(output, images)
            _summarize(job, names, filling.follow_renames(job, names))
            say(f"host {index}: the set is whole")
        elif index == 0:
            _summarize(job, names, gone)
        team.meet()
    stored = TeacherSet(output, images)
    if not stored.names:
        raise InputError(f"{images}: none of the images could be solved")
    return stored


def say(line: str) -> None:
    """Prints one line on stderr, above any progress bar."""
    tqdm.write(" ".join(line.splitlines()), file=sys.stderr)


def _in_background(team: multihost.Team, function: Callable[..., _T], *arguments: object) -> _T:
    """Calls JAX in another thread, so that this one notices Ctrl-C and a host that stops."""
    with threads.abandonable(1) as pool:
        return team.result(pool.submit(function, *arguments))


def _solve_share(
    job: filling.Job,
    names: Sequence[str],
    team: multihost.Team,
    memory_gb: float,
    cpu_threads: int,
    report: Callable[[str], object],
) -> None:
    share = names[team.index :: team.count]  # It ignores what is finished, so hosts agree on it.
    left = filling.unsolved(job, share, report)
    host = f"host {team.index}: " if team.count > 1 else ""
    say(f"{host}{len(left)} of {len(share)} images to solve")
    if not left:
        return
    platform = jax.default_backend()
    say(f"{host}compiling the solver for {platform}, unless it is cached. This can take minutes")
    # Not the number left: every host, and a restarted job, must ask for the same program.
    count = math.ceil(len(names) / team.count)
    plan = job.settings, count, memory_gb, cpu_threads, platform != "cpu"
    program = _in_background(team, batching.plan, *plan)
    at_once = program.per_device * min(program.threads, len(left))
    say(f"{host}{program.devices} {platform} devices x {at_once} images")
    interval = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 30
    with (
        tqdm(None, host, len(left), unit="image", smoothing=0, mininterval=interval) as bar,
        filling.solving(job, left, program) as batches,
    ):
        for size, batch in batches:
            for problem in team.result(batch):
                report(problem)
            bar.update(size)


def _summarize(job: filling.Job, names: Sequence[str], gone: Sequence[str]) -> None:
    if gone:
        say(f"warning: {job.images}: lacks {len(gone)} of the solved images, such as {gone[0]}")
    summary = set_summary.summarize(job.output, job.settings, names, gone)
    set_summary.write(job.output, summary)
    if set_summary.is_scored(summary):
        try:
            plot = set_summary.plot(summary)
        except InputError as error:
            say(f"note: {error}, and run this again")
        else:
            paths.write(f"{job.output}/quality.png", plot)
