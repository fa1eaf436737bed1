"""Reads the CSV files that the study's page saves."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import tables
from study import sheets
from study.design import SIDES, VERSION

_IDENTITY = ("study", "participant", "trial")
_COLUMNS = (*_IDENTITY, "method", "baseline", "power", "ratio", "method_side", "chosen_side")


class Response(NamedTuple):
    participant: str
    method: str
    baseline: str
    power: float
    ratio: float
    won: bool


def read(paths: Iterable[str | os.PathLike[str]]) -> list[Response]:
    """Returns the answers of one study. One saved twice, midway and at the end, counts once."""
    seen: dict[tuple[str, ...], tuple[Response, object]] = {}
    study = None
    for path in paths:
        rows = sheets.read_csv(path)
        if not rows:
            raise InputError(f"{path}: has no answers")
        for number, row in enumerate(rows, 1):
            try:
                response = _parse(row)
            except ValueError as error:
                raise InputError(f"{path}: answer {number}: {error}") from None
            study = study or row["study"]
            if row["study"] != study:
                raise InputError(f"{path}: is of study {row['study']!r}, but others of {study!r}")
            earlier, source = seen.setdefault(tuple(row[k] for k in _IDENTITY), (response, path))
            if earlier != response:
                raise InputError(
                    f"{path}: participant {row['participant']} answered trial {row['trial']} "
                    f"differently in {source}; did two people use one number?"
                )
    return [response for response, _ in seen.values()]


def _parse(row: Mapping[str, str]) -> Response:
    if row.get("version", str(VERSION)) != str(VERSION):
        raise ValueError(f"has version {row['version']!r}, and this program reads {VERSION}")
    if missing := [column for column in _COLUMNS if not row.get(column)]:
        raise ValueError(f"has no {', '.join(missing)}")
    sides = [row[column].lower() for column in ("method_side", "chosen_side")]
    if not set(sides) <= set(SIDES):
        raise ValueError(f"method_side and chosen_side must be left or right, not {sides}")
    power, ratio = (tables.number(row[column]) for column in ("power", "ratio"))
    if not (0 < power <= 1 and 0 < ratio < math.inf):
        raise ValueError(f"power {power:g} or ratio {ratio:g} is out of range")
    won = sides[0] == sides[1]
    return Response(row["participant"], row["method"], row["baseline"], power, ratio, won)
