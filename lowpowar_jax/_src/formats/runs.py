"""The small JSON files of a resumable run."""

import json
from pathlib import Path
from typing import Any

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic

VERSION = 1
_NAME = "config.json"


def claim(folder: Path, wanted: dict[str, Any]) -> None:
    """Records the settings in config.json, or refuses to mix two runs in one folder."""
    content = json.dumps({"version": VERSION, **wanted}) + "\n"
    if not (folder / _NAME).exists():
        atomic.write(folder / _NAME, content)
    stored = settings(folder)
    for name, value in json.loads(content).items():
        if stored.get(name) != value:
            raise InputError(f"{folder}: was started with {name}={stored.get(name)}, not {value}")


def settings(folder: Path) -> dict[str, Any]:
    """Returns the settings that the folder's run began with, which are empty if none has."""
    return (read_lines(folder / _NAME) or [{}])[0]


def version(folder: Path, latest: int) -> int:
    """Returns the format version that a run keeps to: the one it began with, or else `latest`."""
    found = settings(folder).get("version", latest)
    if found not in range(1, latest + 1):
        raise InputError(f"{folder / _NAME}: has version {found}; this release reads 1 to {latest}")
    return int(found)


def read_lines(path: Path) -> list[dict[str, Any]]:
    """Returns the objects of a JSON-lines file, or none if it does not exist."""
    try:
        return [dict(json.loads(line)) for line in path.read_bytes().splitlines()]
    except FileNotFoundError:
        return []
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"{path}: is damaged: {error}") from error


def write_lines(path: Path, rows: list[dict[str, Any]]) -> None:
    atomic.write(path, "".join(json.dumps(row) + "\n" for row in rows))
