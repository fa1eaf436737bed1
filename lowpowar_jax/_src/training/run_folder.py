"""What a training folder records of its run, so that only the same run resumes in it.

Version 3 names the student's design, and keeps the manifest of each teacher set and a hash of its
images. Versions 1 and 2 imply designs 1 and 2, and know only the sets' names and conditions.
"""

import dataclasses
import json
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import runs
from lowpowar_jax._src.teacher_sets import manifest, records
from lowpowar_jax._src.teacher_sets.reading import Contents
from lowpowar_jax._src.training.recipes import Recipe


def claim(workdir: Path, recipe: Recipe, sets: Sequence[Contents]) -> None:
    """Records the recipe and the teacher sets, or refuses a folder that began with others."""
    fields = dataclasses.asdict(recipe)
    fields = {"version": fields.pop("folder_version"), **fields.pop("config"), **fields}
    if recipe.folder_version < 3:
        del fields["design"]
        runs.claim(workdir, {**fields, "teacher_sets": _early_checksum(sets)})
        return
    begun = runs.settings(workdir)
    hashes = [records.digest(json.dumps(each.sha256s).encode()) for each in sets]
    copies = [str(workdir.resolve() / "teacher_sets" / str(index)) for index in range(len(sets))]
    if not begun:  # config.json comes last, so that its presence means that these are whole.
        for copy, each in zip(copies, sets, strict=True):
            manifest.write(copy, each.settings, each.images)
    elif len(begun_hashes := begun.get("teacher_sets") or ()) == len(sets):
        for copy, each, then, now in zip(copies, sets, begun_hashes, hashes, strict=True):
            if change := _change(copy, each, then == now):
                raise InputError(
                    f"{workdir}: was started on another teacher set than {each.folder}: {change}"
                )
    else:
        raise InputError(
            f"{workdir}: was started on {len(begun_hashes)} teacher sets, not {len(sets)}"
        )
    runs.claim(workdir, {**fields, "teacher_sets": hashes})


def _change(copy: str, contents: Contents, has_same_images: bool) -> str:
    """Says how a set differs from the copy of its manifest, which is read as any set's is."""
    if (stored := manifest.read(copy)) is None:
        raise InputError(f"{copy}/{manifest.NAME}: is missing, so the run cannot resume")
    changes = manifest.differences(stored.settings, contents.settings)
    return "; ".join(changes if has_same_images else [*changes, "the usable images differ"])


def _early_checksum(sets: Sequence[Contents]) -> str:
    def single(values: Sequence[float]) -> list[float]:
        return np.array(values, np.float32).tolist()

    listed = [
        [list(s.sha256s), single(s.settings.background_nits), single(s.settings.powers)]
        for s in sets
    ]
    return f"checksum {zlib.crc32(json.dumps(listed).encode()):08x}"
