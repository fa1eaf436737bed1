"""Writes a kit into a folder. It replaces only what an earlier export wrote and nobody changed."""

import contextlib
import hashlib
import json
import os
from pathlib import Path

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic

_MANIFEST = "kit.json"


def write(folder: Path, manifest: dict[str, object], files: dict[str, bytes]) -> list[Path]:
    """Adds the files' hashes to the manifest, writes them all, and returns their paths."""
    manifest = manifest | {"sha256": {name: _hash(content) for name, content in files.items()}}
    files = files | {_MANIFEST: _with_seal(manifest)}
    ours = _unedited_files(folder)
    for name, content in reversed(files.items()):
        path = folder / name
        if os.path.lexists(path) and name not in ours and _read(path) != content:
            raise InputError(
                f"{path}: was edited or is no part of a kit; move it, or export to another folder"
            )
    # Nothing is renamed until all is written, and the manifest goes last.
    with contextlib.ExitStack() as stack:
        for name, content in reversed(files.items()):
            stack.enter_context(atomic.replacing(folder / name)).write_bytes(content)
    for name in ours - files.keys():  # Such as a LiteRT model of other weights.
        (folder / name).unlink()
    return [folder / name for name in files]


def _with_seal(manifest: dict[str, object]) -> bytes:
    """Returns the manifest's text, which ends with a hash of the rest of itself."""
    rest = {key: value for key, value in manifest.items() if key != "seal"}
    return f"{json.dumps(rest | {'seal': _hash(json.dumps(rest).encode())}, indent=2)}\n".encode()


def _unedited_files(folder: Path) -> set[str]:
    """Returns the names of the files that are as an earlier export left them."""
    try:
        manifest = json.loads(text := _read(folder / _MANIFEST) or b"")
        if text != _with_seal(manifest):
            return set()
        listed = (path for path in folder.iterdir() if path.name in manifest["sha256"])
        same = (p.name for p in listed if _hash(_read(p) or b"") == manifest["sha256"][p.name])
        return {_MANIFEST, *same}
    except (ValueError, AttributeError, RecursionError):
        return set()


def _read(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        return path.read_bytes() if path.is_file() else None
    return None


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
