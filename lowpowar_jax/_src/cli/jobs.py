"""Works out which file goes where, before anything is written."""

import collections
import glob
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import folders, video


class Job(NamedTuple):
    source: Path
    output: Path
    preview: Path | None


def plan(arguments: list[str], output: str, preview: str | None) -> list[Job]:
    """Returns a job for each file that the arguments name. Many inputs go to folders."""
    if not arguments:
        raise InputError("nothing to map: name a file, a folder or a pattern")
    found = [pair for argument in arguments for pair in _expand(argument, Path(output))]
    sources = dict(found)
    single = len(arguments) == 1 and os.path.isfile(arguments[0])
    names = _unique_names(sources)

    def place(flag: str, target: str, source: Path, tag: str) -> Path:
        if single and not (target.endswith(("/", os.sep)) or os.path.isdir(target)):
            return Path(target)
        looks_like_file = folders.is_image_name(Path(target).name) or is_video(Path(target))
        if os.path.isfile(target) or (looks_like_file and not os.path.isdir(target)):
            raise InputError(f"--{flag}={target} must be a folder, as there may be several inputs")
        return Path(target, names[source].with_stem(names[source].stem + tag))

    return [
        Job(
            source,
            place("output", output, source, ""),
            place("preview", preview, source, "_preview") if preview else None,
        )
        for source in sources
    ]


def is_video(path: Path) -> bool:
    return path.suffix.lower() in video.SUFFIXES


def at_power(path: Path, power: float, powers: list[float]) -> Path:
    """Names one of several results: out.png at 20% becomes out_20.png."""
    return path.with_stem(f"{path.stem}_{100 * power:g}") if len(powers) > 1 else path


def written(planned: list[Job], powers: list[float]) -> list[Path]:
    """Returns every file that the jobs write."""
    paths = [path for job in planned for path in (job.output, job.preview) if path]
    return [at_power(path, power, powers) for path in paths for power in powers]


def refuse_clashes(inputs: Iterable[str | Path | None], outputs: Iterable[Path]) -> None:
    """Raises if an output is an input, through any link, or if two outputs are one file."""
    protected = {_identity(Path(path)): path for path in inputs if path}
    seen = set()
    for path in outputs:
        identity = _identity(path)
        if identity in protected:
            raise InputError(f"{path}: would replace the input {protected[identity]}")
        if identity in seen:
            raise InputError(f"{path}: two outputs have this name")
        seen.add(identity)


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _expand(argument: str, output: Path) -> list[tuple[Path, Path]]:
    """Returns each file, and its path within the output folder."""
    path = Path(argument)
    if os.path.isdir(path):
        files = folders.find_images(path)
        if output.resolve() != path.resolve() and output.resolve().is_relative_to(path.resolve()):
            # The results of an earlier run are not inputs.
            files = [file for file in files if not file.resolve().is_relative_to(output.resolve())]
        if not files:
            raise InputError(f"{argument}: no images in this folder")
        return [(file, file.relative_to(path)) for file in files]
    if os.path.lexists(path):
        return [(path, Path(path.name))]
    if not any(character in argument for character in "*?["):
        raise InputError(f"{argument}: no such file or folder")
    matches = map(Path, sorted(glob.glob(argument, recursive=True)))
    files = [file for file in matches if folders.is_image_name(file.name) or is_video(file)]
    if not files:
        raise InputError(f"{argument}: no such file, and no image matches it as a pattern")
    return [(file, Path(file.name)) for file in files]


def _unique_names(sources: dict[Path, Path]) -> dict[Path, Path]:
    """Keeps each stem, but a.jpg and a.png become a_jpg.png and a_png.png."""

    def key(name: Path) -> str:
        return str(name).casefold()  # Some file systems ignore case.

    def converted(name: Path) -> Path:
        if is_video(name):
            return name if name.suffix.lower() in video.WRITE_SUFFIXES else name.with_suffix(".mp4")
        return name.with_suffix(".png")

    counts = collections.Counter(key(converted(name)) for name in sources.values())
    taken, names = set(counts), {}
    for source, relative in sources.items():
        name = converted(relative)
        if counts[key(name)] > 1:
            stem, number = f"{name.stem}_{relative.suffix[1:]}", 1
            name = name.with_stem(stem)
            while key(name) in taken:
                number += 1
                name = name.with_stem(f"{stem}_{number}")
            taken.add(key(name))
        names[source] = name
    return names
