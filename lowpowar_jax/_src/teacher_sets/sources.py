"""Finds the image behind each record. An image is known by its content, wherever it lies."""

import collections
import contextlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import fitting, folders
from lowpowar_jax._src.formats import images as image_files
from lowpowar_jax._src.teacher_sets import paths, records

Outcomes = dict[str, records.Outcome]


def decode_square(content: bytes, path: str, side: int) -> tuple[np.ndarray, tuple[int, ...]]:
    """Returns a file's pixels as the solver sees them, and their shape without the padding."""
    fitted = fitting.fit(image_files.decode(content, path), side)
    return fitting.pad(fitted, side, side), fitted.shape


def locate(
    folder: str, outcomes: Outcomes, on_unreadable: Callable[[str], object] = lambda _: None
) -> dict[str, str]:
    """Returns the present name of each record's image, leaving out those that are gone.

    Two records get one name only if no other image has their content. An image that is there but
    cannot be read is taken to be unchanged, and `on_unreadable` is told why.
    """
    digests, problems = hash_files(folder, outcomes)
    for name, problem in problems.items():
        digests[name] = outcomes[name].sha256
        on_unreadable(problem)
    homes = {
        name: name for name, outcome in outcomes.items() if digests.get(name) == outcome.sha256
    }
    if len(homes) == len(outcomes):
        return homes
    digests |= hash_files(folder, set(_images(folder)) - set(outcomes))[0]
    anywhere = {digest: name for name, digest in digests.items()}
    unclaimed = collections.defaultdict(list)
    for name in sorted(set(digests) - set(homes), reverse=True):
        unclaimed[digests[name]].append(name)
    for name, (digest, *_) in outcomes.items():
        if name not in homes and digest in anywhere:
            homes[name] = unclaimed[digest].pop() if unclaimed[digest] else anywhere[digest]
    return homes


def owners(homes: dict[str, str]) -> dict[str, str]:
    """Returns one record for each image that `locate` found: the one of its own name, if any."""
    return {home: home if homes.get(home) == home else name for name, home in homes.items()}


def likeliest_folder(candidates: Sequence[str], outcomes: Outcomes) -> str:
    """Returns the first of the folders that hold the most of these records' images."""

    def held(folder: str) -> int:
        found, _ = hash_files(folder, outcomes)
        return sum(found.get(name) == outcome.sha256 for name, outcome in outcomes.items())

    def has_images(folder: str) -> bool:
        with contextlib.suppress(InputError):
            return bool(_images(folder))
        return False

    if held(candidates[0]) == len(outcomes):
        return candidates[0]
    return max(candidates, key=lambda folder: (held(folder), has_images(folder)))


def _images(folder: str) -> list[str]:
    return [name for name in paths.visible(folder) if not folders.why_no_image(name)]


def hash_files(folder: str, names: Iterable[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Returns the hashes of the files, and for those that are there but unreadable, the reason."""
    problems = {}

    def digest(name: str) -> str | None:
        try:
            return records.digest(paths.read(f"{folder}/{name}"))
        except paths.Unreachable:
            raise
        except InputError as error:
            is_no_file = isinstance(error.__cause__, NotADirectoryError | IsADirectoryError)
            if not (is_no_file or isinstance(error, paths.Absent)):
                problems[name] = str(error)
            return None

    return paths.each_file(digest, names), dict(sorted(problems.items()))
