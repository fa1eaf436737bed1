"""Keeps a traced program beside JAX's compilation cache, through `jax.export`.

JAX finds a compiled program by its traced code, and the teacher is slower to trace than to run.
A stored program is found by the source files instead. So only the command uses this: in a user's
own process, the running code may have been patched or reloaded.
"""

import contextlib
import dataclasses
import hashlib
import importlib.metadata
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.export

from lowpowar_jax._src import IMPORTED_AT
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.filters.fusion import program
from lowpowar_jax._src.formats import atomic

_SOURCE = Path(__file__).parents[1]
_LIBRARIES = ("jax", "jaxlib", "optax", "numpy")
_DIGEST_BYTES = 32


@dataclasses.dataclass
class Store:
    """A folder of programs. Each file is a digest and then a serialised `jax.export.Exported`.

    Attributes:
      folder: where they are.
      environment: from `environment`. A program from another is traced again, and replaced.
    """

    folder: Path
    environment: bytes
    _loaded: dict[str, Any] = dataclasses.field(default_factory=dict)

    def call(self, function: Callable[..., Any], name: str, *arguments: Any) -> Any:
        """Returns `function(*arguments)`. `name` must hold all else that the result depends on."""
        key = hashlib.sha256(repr((name, jax.tree.map(jax.typeof, arguments))).encode()).hexdigest()
        if key not in self._loaded:
            content = self._read(key) or self._write(key, function, arguments)
            self._loaded[key] = program(jax.export.deserialize(bytearray(content)).call)
        return self._loaded[key](*arguments)

    def _read(self, key: str) -> bytes | None:
        with contextlib.suppress(OSError):
            stored = (self.folder / key).read_bytes()
            digest, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if digest == self._digest(key, content):
                return content
        return None

    def _write(self, key: str, function: Callable[..., Any], arguments: Any) -> bytes:
        content = bytes(jax.export.export(jax.jit(function))(*arguments).serialize())
        with contextlib.suppress(InputError):  # A read-only cache costs only time.
            atomic.write(self.folder / key, self._digest(key, content) + content)
        return content

    def _digest(self, key: str, content: bytes) -> bytes:
        return hashlib.sha256(self.environment + key.encode() + content).digest()


store: Store | None = None  # Only inside `storing`.


@contextlib.contextmanager
def storing() -> Iterator[None]:
    """Sets `store`, if JAX keeps its compiled programs in a local folder."""
    global store
    folder = jax.config.values["jax_compilation_cache_dir"]
    if jax.config.values["jax_enable_compilation_cache"] and folder and "://" not in folder:
        digest = environment()
        store = Store(Path(folder, "lowpowar_traced"), digest) if digest else None
    try:
        yield
    finally:
        store = None


def environment() -> bytes | None:
    """Returns a digest of our source, the libraries, the device and all of JAX's settings.

    Returns None if it cannot be known, as when a file has been edited since the import.
    """
    files = sorted(path for path in _SOURCE.rglob("*") if path.suffix in (".py", ".json"))
    try:
        sources = [path.read_bytes() for path in files]
        if not files or any(path.stat().st_mtime > IMPORTED_AT for path in files):
            return None
        versions = [sys.version, *map(importlib.metadata.version, _LIBRARIES)]
    except (OSError, importlib.metadata.PackageNotFoundError):
        return None
    settings = versions, jax.devices()[0].device_kind, sorted(jax.config.values.items())
    return hashlib.sha256(b"\0".join([repr(settings).encode(), *sources])).digest()
