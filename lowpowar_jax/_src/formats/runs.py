"""The small JSON files of a resumable run."""

import json
from pathlib import Path
from typing import Any

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic

VERSION = 1


def claim(folder: Path, settings: dict[str, Any]) -> None:
    """Records the settings in config.json, or refuses to mix two runs in one folder."""
    path, content = folder / "config.json", json.dumps({"version": VERSION, **settings}) + "\n"
    if not path.exists():
        atomic.write(path, content)
    stored = (read_lines(path) or [{}])[0]
    for name, value in json.loads(content).items():
        if stored.get(name) != value:
            raise InputError(f"{folder}: was started with {name}={stored.get(name)}, not {value}")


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
