"""Works out which file goes where, before anything is written."""

import collections
import contextlib
import glob
import os
import re
from pathlib import Path
from typing import NamedTuple

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import folders, numbered, video

# A lossy format would change a frame's levels, and with them its power.
FRAME_SUFFIXES = {False: ".png", True: ".mkv"}  # By whether it is a clip's.


class Job(NamedTuple):
    """A source, and the files that it goes to, under the names that `--json` gives them."""

    source: Path
    output: Path
    frame: Path | None = None
    preview: Path | None = None
    power_log: Path | None = None
    power_plot: Path | None = None
    is_clip: bool = False

    def files(self) -> dict[str, Path]:
        paths = {name: path for name, path in self._asdict().items() if isinstance(path, Path)}
        del paths["source"]
        return paths

    def at_power(self, power: float | str, powers: list[float | str]) -> "Job":
        """Names one of several results: out.png becomes out_20.png at 20%, or out_auto.png."""
        tag = power if isinstance(power, str) else f"{100 * power:g}"
        tagged = {name: path.with_stem(f"{path.stem}_{tag}") for name, path in self.files().items()}
        return Job._make((self._asdict() | tagged).values()) if len(powers) > 1 else self


def plan(
    arguments: list[str],
    output: str,
    preview: str | None,
    frame: str | None,
    why_no_clips: str | None,
) -> list[Job]:
    """Returns a job for each file that the arguments name. Many inputs go to folders.

    With `why_no_clips`, those in folders are skipped for that reason.
    """
    if not arguments:
        raise InputError("nothing to map: name a file, a folder or a pattern")
    targets = [Path(target) for target in (output, preview, frame) if target]
    sources = dict(pair for each in arguments for pair in _expand(each, targets, why_no_clips))
    single = len(arguments) == 1 and (
        os.path.isfile(arguments[0]) or numbered.is_pattern(arguments[0])
    )
    clips = set(filter(video.is_clip, sources))
    if single and Path(output).suffix.lower() in video.WRITE_SUFFIXES:
        # Recorders give their files all kinds of names, so the content decides.
        clips |= {source for source in sources if not folders.is_image_name(source.name)}
    names = _unique_names(sources, clips)

    def place(flag: str, target: str, source: Path, suffix: str = "") -> Path:
        if single and not (target.endswith(("/", os.sep)) or os.path.isdir(target)):
            return Path(target)
        looks_like_file = folders.is_image_name(Path(target).name) or video.is_clip(Path(target))
        if os.path.isfile(target) or (looks_like_file and not os.path.isdir(target)):
            raise InputError(f"--{flag}={target} must be a folder, as there may be several inputs")
        name, tag = names[source], "" if flag == "output" else f"_{flag}"
        if suffix and name.suffix != suffix and name.with_suffix(suffix) in names.values():
            tag = f"_{name.suffix[1:]}{tag}"  # Both a.mp4 and a.mkv would give a_frame.mkv.
        return Path(target, name.with_name(name.stem + tag + (suffix or name.suffix)))

    return [
        Job(
            source,
            place("output", output, source),
            place("frame", frame, source, FRAME_SUFFIXES[source in clips]) if frame else None,
            place("preview", preview, source) if preview else None,
            is_clip=source in clips,
        )
        for source in sources
    ]


def output_paths(planned: list[Job], powers: list[float | str]) -> list[Path]:
    """Returns every file that the jobs write."""
    results = (job.at_power(power, powers) for job in planned for power in powers)
    return [path for job in results for path in job.files().values()]


def _expand(
    argument: str, targets: list[Path], why_no_clips: str | None
) -> list[tuple[Path, Path]]:
    """Returns each file, and its path within the output folder."""
    path = Path(argument)
    if os.path.isdir(path):
        results = [
            target for target in map(Path.resolve, targets) if path.resolve() in target.parents
        ]

        def why_not(name: Path) -> str | None:
            if any((path / name).resolve().is_relative_to(target) for target in results):
                return "in the output folder"
            if (reason := folders.why_no_image(name)) not in (None, folders.VIDEO):
                return reason
            if reason and _is_typescript(path / name):
                return folders.UNKNOWN
            return why_no_clips if why_no_clips and video.is_clip(path / name) else None

        if not (names := folders.select(folders.walk(path), argument, why_not)):
            raise InputError(f"{argument}: no images in this folder")
        return [(path / name, name) for name in names]
    if os.path.lexists(path):
        return [(path, Path(path.name))]
    if numbered.is_pattern(path):
        return [(path, numbered.without_number(Path(path.name)))]
    if not any(character in argument for character in "*?["):
        raise InputError(f"{argument}: no such file or folder")
    matches = [Path(match) for match in sorted(glob.glob(argument, recursive=True))]
    entered = {match.parent for match in matches}

    def why_not_matched(match: Path) -> str | None:
        if match.is_dir():
            return "folders, which the pattern does not enter"
        return None if video.is_clip(match) else folders.why_no_image(match.name)

    ends = [match for match in matches if match not in entered]
    if not (files := folders.select(ends, argument, why_not_matched)):
        raise InputError(f"{argument}: no such file, and no image matches it as a pattern")
    return [(file, Path(file.name)) for file in files]


def _is_typescript(path: Path) -> bool:
    """A transport stream has a sync byte at the start of each packet of 188 or 192 bytes."""
    if path.suffix != ".ts":
        return False
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return not re.search(rb"G.{187}G.{187}G|G.{191}G.{191}G", file.read(1024), re.DOTALL)
    return False


def _unique_names(sources: dict[Path, Path], clips: set[Path]) -> dict[Path, Path]:
    """Keeps each stem, but a.jpg and a.png become a_jpg.png and a_png.png."""

    def key(name: Path) -> str:
        return str(name).casefold()  # Some file systems ignore case.

    def converted(source: Path) -> Path:
        name = sources[source]
        if source in clips:
            return name if name.suffix.lower() in video.WRITE_SUFFIXES else name.with_suffix(".mp4")
        return name.with_suffix(".png")

    counts = collections.Counter(key(converted(source)) for source in sources)
    taken, names = set(counts), {}
    for source, relative in sources.items():
        name = converted(source)
        if counts[key(name)] > 1:
            stem, number = f"{name.stem}_{relative.suffix[1:]}", 1
            name = name.with_stem(stem)
            while key(name) in taken:
                number += 1
                name = name.with_stem(f"{stem}_{number}")
            taken.add(key(name))
        names[source] = name
    return names
