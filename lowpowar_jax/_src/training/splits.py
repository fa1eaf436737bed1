"""Chooses the images to validate on. All copies and variants of a source stay on one side."""

import collections
import itertools
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath

import numpy as np

from lowpowar_jax._src.errors import InputError

# `a/b~1.png` is a variant of `a/b.jpg`, as experiments/vary_images.py names them.
_VARIANT_MARK = "~"


def held_out(images: Iterable[tuple[str, str]], share: float, by_folder: bool = True) -> set[str]:
    """Returns the names of the images to validate on.

    Args:
      images: the name of each image within its teacher set, and the hash of its content.
      share: of the sources, to hold out. At least one is.
      by_folder: False counts all files with one stem as one source, as training folders before
        version 3 do.
    """
    images = sorted(images, key=lambda image: (_stem(image[0]), image))
    source_of = _sources(images) if by_folder else {name: _stem(name) for name, _ in images}
    sources = list(dict.fromkeys(source_of.values()))
    count = max(round(share * len(sources)), 1)
    if count >= len(sources):
        raise InputError(f"teacher_sets: {len(sources)} images are too few to hold some out")
    chosen = {sources[i] for i in np.random.default_rng(0).choice(len(sources), count, False)}
    return {name for name, source in source_of.items() if source in chosen}


def _sources(images: list[tuple[str, str]]) -> dict[str, str]:
    """Returns a label for each name, which is equal for images of one source.

    Those are images with the same content, or with the same path but for the suffix. A variant
    joins the original whose path ends most like its own. Where that leaves a doubt, the candidates
    all count as one source, since keeping two together is harmless and parting one is not.
    """
    from scipy.cluster.hierarchy import DisjointSet  # Slow to import.

    originals, variants = collections.defaultdict(list), []
    links = [(name, f"content:{sha256}") for name, sha256 in images]
    for name, _ in images:
        if _VARIANT_MARK in PurePosixPath(name).stem:
            variants.append(name)
            continue
        links.append((name, f"path:{next(_endings(name))}"))
        for ending in _endings(name):
            originals[ending].append(name)
    for name in variants:
        ending = next((each for each in _endings(name) if each in originals), _stem(name))
        links += [(member, f"ending:{ending}") for member in (name, *originals.get(ending, ()))]
    sources = DisjointSet(itertools.chain(*links))
    for link in links:
        sources.merge(*link)
    return {name: sources[name] for name, _ in images}


def _endings(name: str) -> Iterator[str]:
    """Yields `a/b/c`, `b/c` and `c` for `a/b/c~1.png`."""
    parts = [*PurePosixPath(name).parts[:-1], _stem(name)]
    return ("/".join(parts[start:]) for start in range(len(parts)))


def _stem(name: str) -> str:
    return PurePosixPath(name).stem.partition(_VARIANT_MARK)[0]
