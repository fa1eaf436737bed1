"""Numbered frames, named by a pattern such as `frame_%04d.png`."""

import itertools
import os
import re
from pathlib import Path

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images

_NUMBER = re.compile(r"%(0\d{1,2})?d")


def is_pattern(path: str | os.PathLike[str]) -> bool:
    """A file that really has such a name is only that file."""
    name = Path(path).name
    is_image = name.lower().endswith(images.READ_SUFFIXES)
    return is_image and len(_NUMBER.findall(name)) == 1 and not os.path.lexists(path)


def frames(pattern: str | os.PathLike[str]) -> list[Path]:
    """Returns the files in order. They may start anywhere and step evenly, but have no gap."""
    folder, (before, digits, after) = Path(pattern).parent, _NUMBER.split(Path(pattern).name)

    def path(number: int) -> Path:
        return folder / f"{before}{number:{digits or ''}d}{after}"

    try:
        names = set(os.listdir(folder))
    except OSError as error:
        raise InputError(f"{pattern}: cannot list its folder: {error.strerror}") from error
    middles = {name[len(before) : len(name) - len(after)] for name in names}
    numbers = sorted({int(m) for m in middles if m.isdecimal() and path(int(m)).name in names})
    if not numbers:
        raise InputError(f"{pattern}: no file has this name with a number in it")
    steps = [(b - a, a) for a, b in itertools.pairwise(numbers)]
    least = min(steps, default=(1, 0))[0]
    for step, number in steps:
        if step != least:
            raise InputError(f"{pattern}: the frame {path(number + least).name} is missing")
    return [path(number) for number in numbers]


def without_number(pattern: Path) -> Path:
    """Names the whole clip: frame_%04d.png becomes frame.png."""
    return pattern.with_stem(_NUMBER.sub("", pattern.stem).strip("_-. ") or "frames")
