"""Fills a teacher set. The records on disk are the only state, so any run can resume any other."""

import contextlib
import errno
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import folders
from lowpowar_jax._src.teacher.batch import Samples
from lowpowar_jax._src.teacher_sets import manifest, paths, records, sources, threads
from lowpowar_jax._src.teacher_sets.batching import Program


class Job(NamedTuple):
    images: str
    output: str
    settings: manifest.Settings


class _Source(NamedTuple):
    name: str
    sha256: str
    pixels: np.ndarray


def find_images(images: str, output: str) -> list[str]:
    """Returns the names of the images, leaving out the set's own files."""
    if paths.is_within(images, output):
        raise InputError(f"output={output} must not contain the images")
    files = [n for n in paths.names(images) if not paths.is_within(f"{images}/{n}", output)]
    names = folders.select(files, images)
    if not names:
        raise InputError(f"{images}: holds no images")
    return names


def start(job: Job) -> None:
    """Starts a set, or notes where its images now are. Any number of hosts may do so at once."""
    stored = manifest.read(job.output)
    if stored is None and (others := paths.visible(job.output)):
        stored = manifest.read(job.output)  # Another host may have just started it.
        if stored is None:
            raise InputError(f"{job.output}: is not a teacher set, and holds {others[0]}")
    if stored and job.images not in stored.folders:
        _refuse_other_images(job, stored.folders)
    if stored is None or stored.folders != (job.images,):
        manifest.write(job.output, job.settings, job.images)


def follow_renames(job: Job, names: Sequence[str]) -> list[str]:
    """Gives each record its image's present name, and removes damaged ones.

    No host may be solving meanwhile. Returns the records whose image is gone.
    """
    listed, wanted = records.names(job.output), set(names)
    outcomes, homes = _located(job, listed)
    owners = sources.owners(homes)
    damaged = wanted.intersection(listed).difference(outcomes)
    _rename(job, owners, obsolete=damaged.union(homes).difference(owners))
    return sorted(set(outcomes).difference(homes, owners, wanted))


def unsolved(job: Job, names: Sequence[str], report: Callable[[str], object]) -> list[str]:
    """Returns the images that lack a record of their own, and reports the faults of the others."""
    outcomes, homes = _located(job, sorted(set(names).intersection(records.names(job.output))))
    for name, outcome in outcomes.items():
        if name not in homes:
            report(
                f"{job.images}/{name}: has changed since it was solved; "
                f"delete {records.path(job.output, name)} to solve it again"
            )
        elif homes[name] == name:
            for problem in _divergence(job, name, outcome.ok):
                report(problem)
    return [name for name in names if name not in outcomes or homes.get(name, name) != name]


def is_whole(job: Job, names: Sequence[str]) -> bool:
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
    return not any(map(can_be_solved, unsolved(job, names, lambda _: None)))


@contextlib.contextmanager
def solving(
    job: Job, names: Sequence[str], program: Program
) -> Iterator[list[tuple[int, Future[list[str]]]]]:
    """Solves and stores in the background. Yields each batch's size and its future problems.

    Leaving early waits for the writes that have begun, and for nothing else.
    """

    def fill(batch: Sequence[str]) -> list[str]:
        loaded = list(readers.map(lambda name: _load(job, name), batch))
        problems = [problem for problem in loaded if isinstance(problem, str)]
        if good := [source for source in loaded if isinstance(source, _Source)]:
            solved = solvers.submit(program, [source.pixels for source in good]).result()
            for more in writers.map(lambda *pair: _store(job, *pair), good, solved):
                problems += more
        return problems

    batches = [names[at : at + program.size] for at in range(0, len(names), program.size)]
    with (
        ThreadPoolExecutor(threads.FOR_FILES) as writers,
        threads.abandonable(program.threads) as solvers,
        threads.abandonable(4) as readers,
        # One more than can be solved, so that the next batch is decoded in the meantime.
        threads.abandonable(program.threads + 1) as fillers,
    ):
        yield [(len(batch), fillers.submit(fill, batch)) for batch in batches]


def _load(job: Job, name: str) -> _Source | str:
    """Returns an image, or why it cannot be read."""
    path = f"{job.images}/{name}"
    try:
        content = paths.read(path)
        pixels = sources.fitted(content, path, job.settings.side)
    except paths.Unreachable:
        raise
    except InputError as error:
        return str(error)
    return _Source(name, records.digest(content), pixels)


def _located(job: Job, names: Sequence[str]) -> tuple[sources.Outcomes, dict[str, str]]:
    """Returns those of the records that are whole, and the present name of each one's image."""
    outcomes = records.survey(job.output, names, job.settings)
    return outcomes, sources.locate(job.images, outcomes)


def _refuse_other_images(job: Job, before: Sequence[str]) -> None:
    """Lets another folder take over, unless that loses a source which the set still has."""
    outcomes, homes = _located(job, records.names(job.output))
    lost = {name: outcome for name, outcome in outcomes.items() if name not in homes}
    missed = [name for old in before for name in sources.locate(old, lost)] if homes else lost
    if missed:
        raise InputError(
            f"{job.output}: was made from {before[-1]}, and {job.images} does not hold the same "
            f"{min(missed)}. Use another output"
        )


def _rename(job: Job, owners: dict[str, str], obsolete: set[str]) -> None:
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

    overwritten = threads.each_file(content, (old for old in moves.values() if old in moves))
    threads.each_file(move, moves)
    threads.each_file(remove, obsolete)


def _store(job: Job, source: _Source, samples: Samples) -> list[str]:
    try:
        records.write(job.output, source.name, records.Record(source.sha256, samples))
    except InputError as error:
        # A long name is one image's fault. A full disk would fail all the rest as well.
        if not _is_too_long(error):
            raise
        return [str(error)]
    return _divergence(job, source.name, np.asarray(samples.ok))


def _is_too_long(error: InputError) -> bool:
    return getattr(error.__cause__, "errno", None) == errno.ENAMETOOLONG


def _divergence(job: Job, name: str, ok: np.ndarray) -> list[str]:
    failed = np.count_nonzero(~ok)
    return [f"{job.images}/{name}: {failed} of {ok.size} samples diverged"] if failed else []
