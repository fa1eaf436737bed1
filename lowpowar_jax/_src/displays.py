"""Displays by preset name, or from a flat JSON file."""

import difflib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.light.power import BacklitPower, OledPower
from lowpowar_jax._src.light.presets import PRESETS, sources

VERSION = 2

_DISPLAY_KEYS = ("peak_nits", "black_nits", "pixels_per_degree", "static_mw")
_EMISSIVE_KEYS = ("red_mw", "green_mw", "blue_mw")
# Version 2 added these and `full_mw`. A display that has their defaults is stored without them.
PANEL_DEFAULTS = {"brightness_control": False, "levels": None, "level_gamma": 1.0}
_KEYS = ("version", *_DISPLAY_KEYS, *_EMISSIVE_KEYS, "full_mw", *PANEL_DEFAULTS)


def resolve(choice: Display | str | os.PathLike[str]) -> Display:
    """Returns a display, given one, a preset's name or a JSON file."""
    if not isinstance(choice, Display | str | os.PathLike):
        raise InputError(f"display must be a Display, a preset or a JSON file, not {choice!r}")
    return choice if isinstance(choice, Display) else load(choice)


def provenance(display: Display | str | os.PathLike[str]) -> str:
    """Says which of a display's numbers were measured, and on what.

    Args:
      display: a `Display`, a preset's name or a JSON file. One of your own may have inherited a
        preset's milliwatts.

    Returns:
      One line on the optics, and one on the power.

    Example:
        >>> print(provenance(Display(peak_nits=1000)))
        Optics: as given.
        Power: mW from another device: a VR headset's OLED.
    """
    return sources(resolve(display))


def load(name_or_path: str | os.PathLike[str]) -> Display:
    """Loads a display.

    Args:
      name_or_path: one of `PRESETS`, or a JSON file such as `lowpowar calibrate` writes.

    Returns:
      The preset of that name, or else the display in that file.

    Raises:
      InputError: names the file, and the key or the line at fault.

    Example:
        >>> load("lcos_600").peak_nits
        5000.0
    """
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"load takes a preset's name or a JSON file, not {name_or_path!r:.40}")
    source = os.fspath(name_or_path)
    if isinstance(name_or_path, str) and _normalize(source) in PRESETS:
        return PRESETS[_normalize(source)]
    if not (Path(source).suffix or os.path.dirname(source) or os.path.isfile(source)):
        raise InputError(f"unknown display {source!r}; {_hint(source, PRESETS)}, or a JSON file")
    content = local.read_text(source)
    try:
        fields = json.loads(content, object_pairs_hook=lambda pairs: _unique(pairs, source))
    except json.JSONDecodeError as error:
        raise InputError(f"{source}: line {error.lineno} is not JSON: {_cause(error)}") from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise InputError(f"{source}: is not a display: its JSON is too long or deep") from None
    return from_dict(fields, source)


def to_dict(display: Display) -> dict[str, Any]:
    """Returns what a display's JSON file holds, in the oldest version that can hold it."""
    model = display.power_model
    # A subclass with a formula of its own would come back without it.
    keys = {OledPower.__call__: _EMISSIVE_KEYS, BacklitPower.__call__: ("full_mw",)}
    if type(model).__call__ not in keys:
        raise InputError(
            "only a display whose power model is an OledPower or a BacklitPower can be stored"
        )
    weights = {key: float(getattr(model, key)) for key in keys[type(model).__call__]}
    if display.levels and model == OledPower(green_mw=weights["green_mw"]):
        weights = {"green_mw": weights["green_mw"]}  # A monochrome panel uses no other.
    panel = {
        key: _parse_value(getattr(display, key), key, "display")
        for key, default in PANEL_DEFAULTS.items()
        if getattr(display, key) != default
    }
    return {
        "version": VERSION if panel else 1,
        **{key: float(getattr(display, key)) for key in _DISPLAY_KEYS},
        **weights,
        **panel,
    }


def from_dict(fields: Mapping[str, Any], source: str) -> Display:
    """Undoes `to_dict`. Missing keys take the paper's values. `source` is for messages."""
    if not isinstance(fields, Mapping):
        raise InputError(f'{source}: must hold one JSON object, such as {{"peak_nits": 600}}')
    fields = _unique(fields.items(), source)
    # The version comes first, because a newer file may well have unknown keys.
    version = _number(fields.pop("version", VERSION), "version", source)
    if version not in range(1, VERSION + 1):
        advice = "; upgrade lowpowar-jax" if version > VERSION else ""
        raise InputError(f"{source}: has version {version:g}, and 1 to {VERSION} are known{advice}")
    for key in fields:
        if key not in _KEYS:
            raise InputError(f"{source}: unknown key {key!r}; {_hint(key, _KEYS)}")
    values = {key: _parse_value(value, key, source) for key, value in fields.items()}
    with local.naming(source):
        power_model = _take_power_model(values)
        return Display(**values, power_model=power_model)


def _take_power_model(values: dict[str, Any]) -> OledPower | BacklitPower:
    """Removes the power model's keys from `values`."""
    weights = {key: values.pop(key) for key in _EMISSIVE_KEYS if key in values}
    if "full_mw" not in values:
        return OledPower(**weights)
    if weights:
        raise InputError(
            f"full_mw is for a backlit panel and {next(iter(weights))} for an emissive one; "
            "give one kind"
        )
    return BacklitPower(values.pop("full_mw"))


def _parse_value(value: Any, key: str, source: str) -> Any:
    if key == "brightness_control":
        if value not in (True, False):
            raise InputError(f"{source}: {key} must be true or false, not {value!r:.40}")
        return bool(value)
    if key == "levels" and value is None:
        return None
    number = _number(value, key, source)
    return int(number) if key == "levels" and number.is_integer() else number


def _normalize(name: str) -> str:
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _unique(pairs: Iterable[tuple[str, Any]], source: str) -> dict[str, Any]:
    fields = {}
    for key, value in pairs:
        if _normalize(key) in fields:
            raise InputError(f"{source}: the key {key!r} appears twice")
        fields[_normalize(key)] = value
    return fields


def _number(value: Any, key: str, source: str) -> float:
    try:
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{source}: {key} must be a plain number such as 97.2, not {value!r:.40}")


def _hint(name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(_normalize(name), known, n=1, cutoff=0.4)
    question = f"did you mean {nearest[0]!r}? Use" if nearest else "use"
    return f"{question} one of {', '.join(known)}"


def _cause(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :].lstrip()
    if re.search(r"\d,$", before) and after[:1].isdigit():
        return "write numbers with a decimal point and no commas"
    if re.match(r",\s*[}\]]", after) or (before.endswith(",") and after.startswith(("}", "]"))):
        return "remove the comma after the last entry"
    if after.startswith(("//", "/*", "#")):
        return "remove the comment"
    if after.startswith(tuple("'\u2018\u2019\u201c\u201d")):
        return 'use straight double quotes (")'
    if after.startswith(";"):
        return "separate entries with commas, not semicolons"
    if not before:
        return "remove the text before the opening {"
    return f"{error.msg.lower().removesuffix(' at')} at column {error.colno}"
