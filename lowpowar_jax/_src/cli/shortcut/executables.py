"""Calls an entry of JAX's compilation cache directly.

JAX has no public way to do so, and its private ones change. So a recipe must first give JAX's own
result bit for bit, and callers take any exception to mean that the call is left to JAX.
"""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from lowpowar_jax._src.cli.shortcut import signatures


class Recipe(NamedTuple):
    """How to call a compiled program.

    Attributes:
      cache_key: its name in JAX's cache.
      used: the places of the arrays that it takes, among its constants and then its arguments.
      structure: of its result.
      weak: for each array of the result, whether it is weakly typed.
      constants: arrays that JAX has moved out of it.
    """

    cache_key: str
    used: list[int]
    structure: Any
    weak: list[bool]
    constants: list[np.ndarray]


@contextlib.contextmanager
def cache_keys(name: str) -> Iterator[list[str]]:
    """Yields a list that gains the keys that JAX looks up for a function, which it only logs."""
    logger, keys = logging.getLogger("jax._src.compiler"), list[str]()
    level, heard = logger.level, logger.getEffectiveLevel()

    def note(record: logging.LogRecord) -> bool:
        if str(record.msg).lower().startswith("persistent compilation cache"):
            keys.extend(
                key for key in map(str, record.args or ()) if key.startswith(f"jit_{name}-")
            )
        return record.levelno >= heard

    logger.addFilter(note)
    logger.setLevel(logging.DEBUG)
    try:
        yield keys
    finally:
        logger.setLevel(level)
        logger.removeFilter(note)


def learn(lowered: Any, cache_key: str, leaves: list[Any], result: Any) -> Recipe:
    """Returns the recipe by which a lowered function gave that result for those arguments."""
    from jax._src import compilation_cache

    # Tracing is what loads LAPACK, and a program that calls it unloaded crashes.
    kept = compilation_cache.is_executable_in_cache(_device().client, cache_key)
    if not kept or "lapack" in lowered.as_text():
        raise ValueError("the program cannot be run from the cache")
    compiled, (arrays, tree) = lowered.compile(), jax.tree.flatten(result)
    recipe = Recipe(
        cache_key,
        sorted(compiled._executable._kept_var_idx),  # noqa: SLF001
        signatures.spelt(tree),
        [array.weak_type for array in arrays],
        list(map(np.asarray, getattr(compiled._params, "const_args", ()))),  # noqa: SLF001
    )
    again, its_tree = jax.tree.flatten(_run(compiled.runtime_executable(), recipe, leaves))
    if [its_tree, *map(_content, again)] != [tree, *map(_content, arrays)]:
        raise ValueError("the recipe does not give JAX's result")
    return recipe


def load(recipe: Recipe) -> Callable[[list[Any]], Any]:
    """Returns the program, as a function of its flattened arguments."""
    from jax._src import compilation_cache

    device = _device()
    executable, _ = compilation_cache.get_executable_and_time(
        recipe.cache_key, None, device.client, [device]
    )
    if executable is None:
        raise LookupError("the program has left the cache")
    on_device = recipe._replace(constants=jax.device_put(recipe.constants))
    return functools.partial(_run, executable, on_device)


def hardware() -> str:
    """Names what programs are compiled for, down to the processor's instructions."""
    from jax._src.lib import xla_client

    device = _device()
    topology = xla_client.get_topology_for_devices([device])
    model = topology.fingerprint() if hasattr(topology, "fingerprint") else topology.serialize()
    return repr((device, device.device_kind, device.client.platform_version, model))


def _run(executable: Any, recipe: Recipe, leaves: list[Any]) -> Any:
    given = [*recipe.constants, *leaves]
    results = executable.execute_sharded(jax.device_put([given[place] for place in recipe.used]))
    # Uncommitted, as `jax.jit` leaves them, or the next program would be compiled anew for them.
    arrays = (
        type(array)(array.aval.update(weak_type=weak), array.sharding, [array], committed=False)
        for (array,), weak in zip(
            results.disassemble_into_single_device_arrays(), recipe.weak, strict=True
        )
    )
    return signatures.rebuilt(recipe.structure, arrays)


def _content(array: jax.Array) -> tuple[Any, bytes]:
    return jax.typeof(array), np.asarray(array).tobytes()


def _device() -> Any:
    return jax.device_put(np.float32(0)).device
