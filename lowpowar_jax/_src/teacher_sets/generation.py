"""Makes a teacher set. The records on disk are the only state, so any run can resume any other."""

import contextlib
import errno
import functools
import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike
from tqdm.auto import tqdm

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import folders
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.teacher.batch import Samples
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax._src.teacher_sets import (
    batching,
    choosing,
    manifest,
    masks_and_scenes,
    multihost,
    paths,
    records,
    set_summary,
    sources,
)
from lowpowar_jax._src.teacher_sets.reading import PathLike, TeacherSet

_T = TypeVar("_T")
_READER_THREADS = 4
_SECONDS_BETWEEN_LOG_LINES = 30


class _Job(NamedTuple):
    images: str
    output: str
    settings: manifest.Settings
    side_inputs: dict[str, masks_and_scenes.Files]


class _Source(NamedTuple):
    name: str
    sha256: str
    side_files: dict[str, records.SideFile]
    inputs: list[np.ndarray]  # The image, and then its side inputs.


def generate(
    images: PathLike,
    output: PathLike,
    *,
    side: int = choosing.SIDE,
    ratios: Sequence[float] | ArrayLike = choosing.RATIOS,
    powers: Sequence[float] | ArrayLike = choosing.POWERS,
    method: str | Solver = "optimize",
    steps: int | None = None,
    display: Display | PathLike = "paper",
    importance: PathLike | None = None,
    backgrounds: PathLike | None = None,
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
      method: a solver, or "optimize" or "paper". A name resumes a set on its stored solver. One
        with a loss or an operator of your own must be passed again to `open`.
      steps: the solver's steps in each stage. By default, the solver's own.
      display: a `Display`, a preset's name or a JSON file.
      importance: a folder tree with a mask for each image, under the image's path with any suffix,
        or one mask for all. Its codes are weights: white matters most, and black not at all.
      backgrounds: a folder tree of scenes, or one scene. An image is seen over the one that has its
        path, or else over one that its content picks. Each ratio sets the scene's mean luminance.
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
    memory_gb = choosing.check_positive(memory_gb, "memory_gb")
    seconds = choosing.check_positive(join_timeout, "join_timeout")
    for name, value in {"limit": limit, "cpu_threads": cpu_threads, "hosts": hosts}.items():
        choosing.check_whole(1 if value is None else value, name, 1)
    index = choosing.check_whole(host_index or 0, "host_index", 0)
    multihost.check(coordinator, hosts, host_index)
    report = on_problem or (lambda problem: say(f"error: {problem}"))
    given = {masks_and_scenes.MASKS: importance, masks_and_scenes.SCENES: backgrounds}
    side_inputs = {
        kind: masks_and_scenes.Files(kind, path) for kind, path in given.items() if path is not None
    }
    checked_settings = functools.partial(
        choosing.settings,
        side=side,
        ratios=ratios,
        powers=powers,
        method=method,
        steps=steps,
        display=display,
        measure=measure,
        side_inputs=tuple(side_inputs),
        output=output,
    )
    job = _Job(images, output, checked_settings(), side_inputs)
    names = _find_images(job)[:limit]
    is_task = coordinator is None and (hosts or 1) > 1
    with multihost.joined(coordinator, hosts or 1, index, seconds) as team:
        # A TPU pod starts only once all its hosts do, even those with nothing left to solve.
        _in_background(team, jax.default_backend)
        if is_task or index == 0:
            _start(job)
        leads = index == 0 and not is_task  # A task moves no record while others may be at work.
        gone = _follow_renames(job, names) if leads else []
        team.meet()
        # Against the manifest that another host may have just written.
        job = job._replace(settings=checked_settings())
        _solve_share(job, names, team, memory_gb, cpu_threads or batching.cores(), report)
        team.meet()
        is_waiting = is_task and not _is_whole(job, names)
        if is_waiting:
            say(f"host {index}: its share is done, and the set waits for other tasks")
        elif is_task:
            _summarize(job, names, _follow_renames(job, names))
            say(f"host {index}: the set is whole")
        elif leads:
            _summarize(job, names, gone)
        team.meet()
    stored = TeacherSet(output, images, solver=job.settings.solver, display=job.settings.display)
    if not (stored.names or is_waiting):
        raise InputError(f"{images}: none of the images could be solved")
    return stored


def say(line: str) -> None:
    """Prints one line on stderr, above any progress bar."""
    tqdm.write(" ".join(line.splitlines()), file=sys.stderr)


def _in_background(team: multihost.Team, function: Callable[..., _T], *arguments: object) -> _T:
    """Calls JAX in another thread, so that this one notices Ctrl-C and a host that stops."""
    with paths.interruptible_pool(1) as pool:
        return team.result(pool.submit(function, *arguments))


def _solve_share(
    job: _Job,
    names: Sequence[str],
    team: multihost.Team,
    memory_gb: float,
    cpu_threads: int,
    report: Callable[[str], object],
) -> None:
    share = names[team.index :: team.count]  # It ignores what is finished, so hosts agree on it.
    left = _unsolved_names(job, share, report)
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
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    interval = 0.1 if is_watched else _SECONDS_BETWEEN_LOG_LINES
    with (
        tqdm(None, host, len(left), unit="image", smoothing=0, mininterval=interval) as bar,
        _solve_in_background(job, left, program) as batches,
    ):
        for size, batch in batches:
            for problem in team.result(batch):
                report(problem)
            bar.update(size)


def _summarize(job: _Job, names: Sequence[str], gone: Sequence[str]) -> None:
    if gone:
        say(f"warning: {job.images}: lacks {len(gone)} of the solved images, such as {gone[0]}")
    summary = set_summary.summarize(job.output, job.settings, names, gone)
    content = json.dumps(summary, indent=2) + "\n"
    paths.write(f"{job.output}/{set_summary.NAME}", content.encode())
    if set_summary.is_scored(summary):
        try:
            plot = set_summary.plot(summary)
        except InputError as error:
            say(f"note: {error}, and run this again")
        else:
            paths.write(f"{job.output}/quality.png", plot)


def _find_images(job: _Job) -> list[str]:
    """Returns the names of the images, leaving out the set's own files and the side inputs."""
    images, output = job.images, job.output
    if paths.is_within(images, output):
        raise InputError(f"output={output} must not contain the images")
    others = {f"{each.folder}/{name}" for each in job.side_inputs.values() for name in each.names}
    files = [
        name
        for name in paths.names(images)
        if not (paths.is_within(f"{images}/{name}", output) or f"{images}/{name}" in others)
    ]
    names = folders.select(files, images)
    if not names:
        raise InputError(f"{images}: holds no images")
    return names


def _start(job: _Job) -> None:
    """Starts a set, or notes where its images now are. Any number of hosts may do so at once."""
    stored = manifest.read(job.output)
    if stored is None and (others := paths.visible(job.output)):
        stored = manifest.read(job.output)  # Another host may have just started it.
        if stored is None:
            raise InputError(f"{job.output}: is not a teacher set, and holds {others[0]}")
    if stored and job.images not in stored.folders:
        _refuse_other_images(job, stored.folders)
    side_folders = {kind: files.folder for kind, files in job.side_inputs.items()}
    places = (job.images,), {kind: (folder,) for kind, folder in side_folders.items()}
    if stored is None or (stored.folders, stored.side_folders) != places:
        manifest.write(job.output, job.settings, job.images, **side_folders)


def _follow_renames(job: _Job, names: Sequence[str]) -> list[str]:
    """Gives each record its image's present name, and removes damaged ones.

    No host may be solving meanwhile. Returns the records whose image is gone.
    """
    listed, wanted = records.names(job.output), set(names)
    outcomes = records.survey(job.output, listed, job.settings)
    homes = sources.locate(job.images, outcomes)
    owners = sources.owners(homes)
    damaged = wanted.intersection(listed).difference(outcomes)
    _rename(job, owners, obsolete=damaged.union(homes).difference(owners))
    return sorted(set(outcomes).difference(homes, owners, wanted))


def _unsolved_names(job: _Job, names: Sequence[str], report: Callable[[str], object]) -> list[str]:
    """Returns the images that lack a record of their own, and reports the faults of the others."""
    solved = sorted(set(names).intersection(records.names(job.output)))
    outcomes = records.survey(job.output, solved, job.settings)
    homes = sources.locate(job.images, outcomes, report)
    changed = {name: f"{job.images}/{name}" for name in outcomes if name not in homes}
    for kind, files in job.side_inputs.items():
        used = {name: outcome.side_files[kind] for name, outcome in outcomes.items()}
        listed = {file.name for file in used.values()}.intersection(files.names)
        digests, unreadable = sources.hash_files(files.folder, listed)
        for problem in unreadable.values():
            report(problem)
        for name, file in used.items():
            if digests.get(file.name) != file.sha256 and file.name not in unreadable:
                changed[name] = f"{files.folder}/{file.name}"
    for name, outcome in outcomes.items():
        if name in changed:
            report(
                f"{changed[name]}: has changed since it was solved; "
                f"delete {records.path(job.output, name)} to solve it again"
            )
        elif homes[name] == name:
            for problem in _divergence(job, name, outcome.ok):
                report(problem)
    return [name for name in names if name not in outcomes or homes.get(name, name) != name]


def _is_whole(job: _Job, names: Sequence[str]) -> bool:
    """Returns whether every image that can be solved has been, by whichever host."""

    def can_be_solved(name: str) -> bool:
        try:
            paths.read(records.path(job.output, name))
        except InputError as error:
            if _is_too_long(error):
                return False
        return isinstance(_load(job, name), _Source)

    # Most tasks of a job array learn their answer from the listing alone.
    if any(map(can_be_solved, set(names).difference(records.names(job.output)))):
        return False
    return not any(map(can_be_solved, _unsolved_names(job, names, lambda _: None)))


@contextlib.contextmanager
def _solve_in_background(
    job: _Job, names: Sequence[str], program: batching.Program
) -> Iterator[list[tuple[int, Future[list[str]]]]]:
    """Solves and stores in the background. Yields each batch's size and its future problems.

    Leaving early waits for the writes that have begun, and for nothing else.
    """

    def fill(batch: Sequence[str]) -> list[str]:
        loaded = list(readers.map(lambda name: _load(job, name), batch))
        problems = [problem for problem in loaded if isinstance(problem, str)]
        if good := [source for source in loaded if isinstance(source, _Source)]:
            inputs = zip(*(source.inputs for source in good), strict=True)
            solved = solvers.submit(program, *inputs).result()
            for more in writers.map(lambda *pair: _store(job, *pair), good, solved):
                problems += more
        return problems

    batches = [names[at : at + program.size] for at in range(0, len(names), program.size)]
    with (
        ThreadPoolExecutor(paths.THREADS) as writers,
        paths.interruptible_pool(program.threads) as solvers,
        paths.interruptible_pool(_READER_THREADS) as readers,
        # One more than can be solved, so that the next batch is decoded in the meantime.
        paths.interruptible_pool(program.threads + 1) as fillers,
    ):
        yield [(len(batch), fillers.submit(fill, batch)) for batch in batches]


def _load(job: _Job, name: str) -> _Source | str:
    """Returns an image with its side inputs, or why one of them cannot be read."""
    path = f"{job.images}/{name}"
    try:
        content = paths.read(path)
        pixels, shape = sources.decode_square(content, path, job.settings.side)
        source = _Source(name, records.digest(content), {}, [pixels])
        for kind, files in job.side_inputs.items():
            its_name = files.name_for(name, source.sha256)
            path = f"{files.folder}/{its_name}"
            content = paths.read(path)
            source.side_files[kind] = records.SideFile(its_name, records.digest(content))
            source.inputs.append(masks_and_scenes.decode(kind, content, path, shape, len(pixels)))
    except paths.Unreachable:
        raise
    except InputError as error:
        return str(error)
    return source


def _refuse_other_images(job: _Job, before: Sequence[str]) -> None:
    """Lets another folder take over, unless that loses a source which the set still has."""
    outcomes = records.survey(job.output, records.names(job.output), job.settings)
    homes = sources.locate(job.images, outcomes)
    lost = {name: outcome for name, outcome in outcomes.items() if name not in homes}
    missed = [name for old in before for name in sources.locate(old, lost)] if homes else lost
    if missed:
        raise InputError(
            f"{job.output}: was made from {before[-1]}, and {job.images} does not hold the same "
            f"{min(missed)}. Use another output"
        )


def _rename(job: _Job, owners: dict[str, str], obsolete: set[str]) -> None:
    """Removes nothing until all is written, so that the next run can finish an interrupted one."""
    moves = {new: old for new, old in owners.items() if new != old}

    def content(name: str) -> bytes:
        return paths.read(records.path(job.output, name))

    def move(new: str) -> None:
        old = moves[new]
        paths.write(records.path(job.output, new), overwritten.get(old) or content(old))

    def remove(name: str) -> None:
        with contextlib.suppress(paths.Absent):  # Two tasks of an array may end together.
            paths.remove(records.path(job.output, name))

    overwritten = paths.each_file(content, (old for old in moves.values() if old in moves))
    paths.each_file(move, moves)
    paths.each_file(remove, obsolete)


def _store(job: _Job, source: _Source, samples: Samples) -> list[str]:
    try:
        record = records.Record(source.sha256, samples, source.side_files)
        records.write(job.output, source.name, record)
    except InputError as error:
        # A long name is one image's fault. A full disk would fail all the rest as well.
        if not _is_too_long(error):
            raise
        return [str(error)]
    return _divergence(job, source.name, np.asarray(samples.ok))


def _is_too_long(error: InputError) -> bool:
    return getattr(error.__cause__, "errno", None) == errno.ENAMETOOLONG


def _divergence(job: _Job, name: str, ok: np.ndarray) -> list[str]:
    failed = np.count_nonzero(~ok)
    return [f"{job.images}/{name}: {failed} of {ok.size} samples diverged"] if failed else []
