"""Numbered frames, named by a pattern such as `frame_%04d.png`."""

import itertools
import logging
import os
import re
from pathlib import Path

from lowpowar_jax._src import local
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

    def name(number: int) -> str:
        return f"{before}{number:{digits or ''}d}{after}"

    with local.trying("list its folder", pattern):
        names = sorted(os.listdir(folder))
    alike = re.compile(rf"(?i){re.escape(before)}(-?\d+)(?:\.\d+)?{re.escape(after)}")
    found, left_out = dict[int, str](), []
    for match in filter(None, map(alike.fullmatch, names)):
        number = int(match[1])
        # printf counts a minus sign among the digits, and Blender does not: -003 and -0003.
        signed = f"{before}{'-' * (number < 0)}{abs(number):{digits or ''}d}{after}"
        if match[0] in (name(number), signed) and number not in found:
            found[number] = match[0]
        else:
            left_out.append(match[0])
    if not (numbers := sorted(found)):
        raise InputError(f"{pattern}: no file has this name with a number in it")
    if numbers[-1] < 0:
        raise InputError(
            f"{pattern}: every number is negative, as in {found[numbers[-1]]}; if that dash is "
            "no minus sign, put it in the pattern"
        )
    steps = [(b - a, a) for a, b in itertools.pairwise(numbers)]
    least = min(steps, default=(1, 0))[0]
    for step, number in steps:
        if step != least:
            raise InputError(f"{pattern}: the frame {name(number + least)} is missing")
    if left_out:
        logging.getLogger(__name__).warning(
            "%s: skipped %d of %d files, which are numbered or spelt in another way, such as %r",
            *(pattern, len(left_out), len(left_out) + len(numbers), left_out[0]),
        )
    return [folder / found[number] for number in numbers]


def without_number(pattern: Path) -> Path:
    """Names the whole clip: frame_%04d.png becomes frame.png."""
    return pattern.with_stem(_NUMBER.sub("", pattern.stem).strip("_-. ") or "frames")
