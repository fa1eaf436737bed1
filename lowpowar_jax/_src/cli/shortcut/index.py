"""Keeps a recipe for each call, as a NumPy archive in a folder of JAX's cache."""

import contextlib
import functools
import hashlib
import importlib.metadata
import inspect
import json
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lowpowar_jax._src.cli.shortcut import executables, signatures
from lowpowar_jax._src.filters import fusion
from lowpowar_jax._src.formats import atomic

_SOURCE = Path(__file__).parents[2]
_LIBRARIES = ("jax", "jaxlib", "flax", "optax", "numpy")
# Whoever sets one of these wants to watch JAX at work.
_WATCHING = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_log_compiles")
_WHERE_AND_WHAT_TO_CACHE = re.compile("(?i)(compilation|persistent)_cache_(dir|max|min)")


@contextlib.contextmanager
def consulted() -> Iterator[None]:
    """Sends this thread's calls of programs through the index, if JAX has a local cache."""
    settings = jax.config.values
    folder = str(settings["jax_compilation_cache_dir"] or "")
    cached = folder and "://" not in folder and settings["jax_enable_compilation_cache"]
    wanted = cached and not any(settings[name] for name in _WATCHING)
    token = fusion.CALLER.set(_Index(Path(folder, "lowpowar_index")) if wanted else None)
    try:
        yield
    finally:
        fusion.CALLER.reset(token)


class _Index:
    """A recipe's name leaves out the source, so that an edit replaces it and nothing piles up."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._source = folder, _source_digest()
        # Noted now, as tracing imports modules that add settings.
        variables = {k: v for k, v in os.environ.items() if re.match("JAX_|XLA_|FLAX_|LIBTPU_", k)}
        settings = sorted((jax.config.values | variables).items())
        self._settings = [repr(s) for s in settings if not _WHERE_AND_WHAT_TO_CACHE.search(s[0])]
        self._loaded: dict[Any, Callable[[list[Any]], Any] | None] = {}

    def __call__(self, program: fusion.Program, arguments: tuple[Any, ...]) -> Any:
        named = list(zip(inspect.signature(program.function).parameters, arguments, strict=False))
        static = tuple(value for name, value in named if name in program.static)
        leaves, tree = jax.tree.flatten([v for name, v in named if name not in program.static])
        types = tuple((t.shape, t.dtype.name, t.weak_type) for t in map(jax.typeof, leaves))
        call = program.function, static, tree, types
        if call in self._loaded:
            return run(leaves) if (run := self._loaded[call]) else program.jitted(*arguments)

        self._loaded[call] = path = None
        with contextlib.suppress(Exception):
            name = json.dumps([signatures.spelt(call), self._settings, self._installation])
            path = self._folder / f"{hashlib.sha256(name.encode()).hexdigest()}.npz"
            run = executables.load(self._read(path))
            result, self._loaded[call] = run(leaves), run
            return result
        with executables.cache_keys(program.jitted.__name__) as keys:
            result = program.jitted(*arguments)
        if path and len(keys) == 1:
            with contextlib.suppress(Exception):
                lowered = program.jitted.lower(*arguments)
                self._write(path, executables.learn(lowered, keys[0], leaves, result))
        return result

    @functools.cached_property
    def _installation(self) -> list[str]:
        return [str(_SOURCE), *map(importlib.metadata.version, _LIBRARIES), executables.hardware()]

    def _read(self, path: Path) -> executables.Recipe:
        # An archive has checksums, so damage raises.
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            header, *constants = (archive[name] for name in archive.files)
        source, *fields = json.loads(str(header))
        if source != self._source:
            raise LookupError("the package has changed")
        return executables.Recipe._make([*fields, constants])

    def _write(self, path: Path, recipe: executables.Recipe) -> None:
        if _source_digest() == self._source:  # An edit meanwhile may or may not have been imported.
            with atomic.replacing(path) as scratch:
                np.savez(scratch, json.dumps([self._source, *recipe[:-1]]), *recipe.constants)


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(_SOURCE.rglob("*.*")):
        if path.suffix in (".py", ".json") and path.is_file():  # Editors leave dangling links.
            digest.update(b"%b\0%b\0" % (bytes(path), path.read_bytes()))
    return digest.hexdigest()
