"""The settings of a training run, and what its folder records so that only the same run resumes.

Versions 1 and 2 of a folder imply the student's designs 1 and 2, and know only the teacher sets'
names and conditions. Version 3 names the design, and keeps each set's manifest and a hash of its
images. Version 4 may start from given weights, and scores whole pictures.
"""

import dataclasses
import json
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lowpowar_jax._src.errors import InputError, check_number, check_whole
from lowpowar_jax._src.formats import runs
from lowpowar_jax._src.released.student import config_for
from lowpowar_jax._src.student.weights import Config, Weights
from lowpowar_jax._src.teacher_sets import manifest, records
from lowpowar_jax._src.teacher_sets.reading import Contents

FOLDER_VERSION = 4
# The least and the most of a number, or the choices.
OPTIONS: dict[str, tuple[Any, ...]] = {
    "width": (0.0625, 16.0),
    "steps": (1, 10**9),
    "batch": (1, 10**6),
    "targets_per_image": (1, 10**6),
    "learning_rate": (1e-9, 1.0),
    "schedule": ("cosine", "constant"),
    "weight_decay": (0.0, 10.0),
    "strength": (0.1, 2.0),
    "flips": (False, True),
    "validation_share": (0.0, 0.9),
    "seed": (0, 2**31 - 1),
    "report_every": (1, 10**9),
    "decompose": (False, True),
    "affine": (False, True),
    "objective": ("distill", "direct"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe:
    """All that decides a training run. `distillation.train` describes the options."""

    folder_version: int
    config: Config
    steps: int
    batch: int
    targets_per_image: int
    learning_rate: float
    schedule: str
    weight_decay: float
    flips: bool
    strength: float
    objective: str
    validation_share: float
    seed: int

    @property
    def splits_by_folder(self) -> bool:
        return self.folder_version >= 3

    @property
    def scores_whole_pictures(self) -> bool:
        """Otherwise the PSNR is estimated on lattices. The affine ablation cannot map a picture."""
        return self.folder_version >= 4 and not self.config.affine


def make(workdir: Path, initial: Weights | None = None, **options: Any) -> Recipe:
    """Checks the `OPTIONS`. A folder goes on with the version and the design that it began with."""
    checked = {name: _check_option(name, options[name]) for name in OPTIONS}
    del checked["report_every"]
    version = runs.version(workdir, FOLDER_VERSION)
    design = initial.config.design if initial else Config().design
    design = version if version < 3 else runs.settings(workdir).get("design", design)
    shape = {name: checked.pop(name) for name in ("width", "decompose", "affine")}
    config = config_for(design=design, **shape)
    for name, value in vars(initial.config if initial else config).items():
        if value != getattr(config, name):
            raise InputError(
                f"initial: these weights have {name}={value}, and the run has "
                f"{name}={getattr(config, name)}. The two must be the same"
            )
    return Recipe(folder_version=version, config=config, **checked)


def claim(workdir: Path, recipe: Recipe, sets: Sequence[Contents], initial: Weights | None) -> None:
    """Records the recipe and the teacher sets, or refuses a folder that began with others."""
    fields = dataclasses.asdict(recipe)
    fields = {"version": fields.pop("folder_version"), **fields.pop("config"), **fields}
    arrays = b"".join(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(initial))
    fields["initial"] = f"checksum {zlib.crc32(arrays):08x}" if initial else None
    if recipe.folder_version < 3:
        del fields["design"]
        runs.claim(workdir, {**fields, "teacher_sets": _early_checksum(sets)})
        return
    begun = runs.settings(workdir)
    listings = [json.dumps(each.sha256s) + "".join(each.side_sha256s) for each in sets]
    hashes = [records.digest(listing.encode()) for listing in listings]
    copies = [str(workdir.resolve() / "teacher_sets" / str(index)) for index in range(len(sets))]
    if not begun:  # config.json comes last, so that its presence means that these are whole.
        for copy, each in zip(copies, sets, strict=True):
            manifest.write(copy, each.settings, each.images)
    elif len(begun_hashes := begun.get("teacher_sets") or ()) == len(sets):
        for copy, each, then, now in zip(copies, sets, begun_hashes, hashes, strict=True):
            if change := _difference(copy, each, then == now):
                raise InputError(
                    f"{workdir}: was started on another teacher set than {each.folder}: {change}"
                )
    else:
        raise InputError(
            f"{workdir}: was started on {len(begun_hashes)} teacher sets, not {len(sets)}"
        )
    runs.claim(workdir, {**fields, "teacher_sets": hashes})


def _difference(copy: str, contents: Contents, has_same_images: bool) -> str:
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


def _check_option(name: str, value: Any) -> Any:
    allowed = OPTIONS[name]
    kind = type(allowed[0])
    if kind in (int, float):
        return (check_whole if kind is int else check_number)(value, name, *allowed)
    if value not in allowed:
        raise InputError(f"{name} must be {' or '.join(map(str, allowed))}, not {value!r}")
    return kind(value)
