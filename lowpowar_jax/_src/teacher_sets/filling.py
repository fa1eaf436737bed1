"""Fills a teacher set. The records on disk are the only state, so any run can resume any other."""

import collections
import errno
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from etils import epath

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.formats import images as image_files
from lowpowar_jax._src.teacher.batch import Samples
from lowpowar_jax._src.teacher_sets import manifest, paths, records
from lowpowar_jax._src.teacher_sets.batching import Program

_DECODING_THREADS = 4


class Job(NamedTuple):
    images: epath.Path
    output: epath.Path
    settings: manifest.Settings


class _Source(NamedTuple):
    name: str
    sha256: str
    pixels: np.ndarray


def find_images(job: Job) -> list[str]:
    """Returns the names of the images, leaving out the set's own files."""
    if job.images.is_relative_to(job.output):
        raise InputError(f"--output={job.output} must not contain --images")
    names = paths.names(job.images, _is_image)
    names = [name for name in names if not (job.images / name).is_relative_to(job.output)]
    if not names:
        raise InputError(f"{job.images}: holds no images")
    return names


def claim(job: Job) -> None:
    """Starts a set, or checks that the one there is this job's."""
    if not paths.exists(job.output / manifest.NAME):
        # Another host may write the manifest at any moment, but writes nothing else until all join.
        others = paths.exists(job.output) and paths.names(job.output, manifest.NAME.__ne__)
        if others:
            raise InputError(f"{job.output}: is not a teacher set, and holds {others[0]}")
        manifest.write(job.output, job.settings, job.images)
    stored, images = manifest.read(job.output)
    if differences := manifest.differences(stored, job.settings):
        raise InputError(
            f"{job.output}: was made with other settings: {'; '.join(differences)}. "
            "Use another --output"
        )
    if paths.absolute(images) != job.images:
        for name in records.names(job.output):
            if not _is_unchanged(job, name, records.read(job.output, name, stored)):
                raise InputError(
                    f"{job.output}: was made from --images={images}, and {job.images} does not "
                    f"hold the same {name}. Use another --output"
                )
        manifest.write(job.output, job.settings, job.images)


def missing(job: Job, names: Iterable[str], report: Callable[[str], None]) -> list[str]:
    """Returns the images with no whole record, and reports what is wrong with the others."""
    left = []
    for name in names:
        try:
            record = records.read(job.output, name, job.settings)
        except InputError:
            left.append(name)
            continue
        _report_divergence(job, name, record.samples, report)
        if not _is_unchanged(job, name, record):
            report(
                f"{job.images / name}: has changed since it was solved; "
                f"delete {records.path(job.output, name)} to solve it again"
            )
    return left


def solve(
    job: Job, names: Iterable[str], program: Program, report: Callable[[str], None]
) -> Iterator[str]:
    """Solves and stores the images, and yields each name once it is dealt with."""
    batch: list[_Source] = []
    for name, loading in _load_ahead(job, names, program.size):
        try:
            batch.append(loading.result())
        except InputError as error:
            report(str(error))
            yield name
        if len(batch) == program.size:
            yield from _solve_and_store(job, batch, program, report)
            batch = []
    if batch:
        yield from _solve_and_store(job, batch, program, report)


def _solve_and_store(
    job: Job, batch: Sequence[_Source], program: Program, report: Callable[[str], None]
) -> list[str]:
    for source, samples in zip(batch, program([source.pixels for source in batch]), strict=True):
        try:
            records.write(job.output, source.name, records.Record(source.sha256, samples))
        except InputError as error:
            # A long name is one image's fault. A full disk would fail all the rest as well.
            if getattr(error.__cause__, "errno", None) != errno.ENAMETOOLONG:
                raise
            report(str(error))
        _report_divergence(job, source.name, samples, report)
    return [source.name for source in batch]


def _load_ahead(
    job: Job, names: Iterable[str], ahead: int
) -> Iterator[tuple[str, Future[_Source]]]:
    def load(name: str) -> _Source:
        content = paths.read(job.images / name)
        image = image_files.decode(content, str(job.images / name))
        return _Source(name, records.digest(content), fitting.fit_and_pad(image, job.settings.side))

    with ThreadPoolExecutor(min(ahead, _DECODING_THREADS)) as pool:
        started = ((name, pool.submit(load, name)) for name in names)
        queue = collections.deque(itertools.islice(started, ahead))
        while queue:
            queue.extend(itertools.islice(started, 1))
            yield queue.popleft()


def _is_image(name: str) -> bool:
    return name.lower().endswith(image_files.READ_SUFFIXES)


def _is_unchanged(job: Job, name: str, record: records.Record) -> bool:
    try:
        return records.digest(paths.read(job.images / name)) == record.sha256
    except InputError:
        return False


def _report_divergence(
    job: Job, name: str, samples: Samples, report: Callable[[str], None]
) -> None:
    if failed := np.count_nonzero(~samples.ok):
        report(f"{job.images / name}: {failed} of {samples.ok.size} samples diverged")
