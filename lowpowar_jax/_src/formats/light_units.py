"""The unit of light that a column's name states."""

import functools
import math
import re
import unicodedata
from typing import NamedTuple

from lowpowar_jax._src.errors import InputError

_SQUARE_FEET = 1 / 0.3048**2  # In a square metre.
_LUX = 1 / math.pi  # An even surround of L nits puts π L lux on the sensor.


def _per(top: str, area: str) -> str:
    return rf"{top} ?(?:/|per)? ?(?:{area} ?-?2|sq(?:uare)? ?{area})"


_CANDELA, _LUMEN = "(?:cd|candelas?)", "(?:lm|lum|lumens?)"
_METRE, _FOOT = "(?:m|met(?:re|er)s?)", "(?:ft|foot|feet)"
# Spelling: (whether it is a luminance, nits in one unit).
_UNITS = {
    _per(_CANDELA, _METRE): (True, 1.0),
    _per(_CANDELA, _FOOT): (True, _SQUARE_FEET),
    _per(_CANDELA, "cm"): (True, 1e4),
    _per(_LUMEN, _METRE): (False, _LUX),
    _per(_LUMEN, _FOOT): (False, _SQUARE_FEET * _LUX),
    "(?:f|ft|foot) ?-?(?:c|cd|candles?)": (False, _SQUARE_FEET * _LUX),
    "(?:f|ft|foot) ?-?(?:l|lamberts?)": (True, _SQUARE_FEET / math.pi),
    "lux|lx": (False, _LUX),
    "nits?|nt|cd(?! ?(?:/|per))": (True, 1.0),
}
_PREFIXES = {None: 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3}
_PREFIX = r"(?<![^\W\d])(?:(k|kilo|m|milli)[ -]?)?"
_QUANTITIES = {"luminance": (True, 1.0), "illuminance": (False, _LUX)}
# Words that may follow a bare quantity without being its unit.
_PLAIN = (
    "value|level|reading|raw|mean|avg|average|sensor|ambient|background|"
    "left|right|front|rear|indoors?|outdoors?|at|eye"
)
_SCALING = r"\blog|\bdb\b|%|[x*×/] ?10+\b|\b10+ ?[x*×l]|\b0\.0*1\b|\b1e|\b(?:centi|deci|micro|mega)"
# Loggers add serial numbers and labels to a name, as in "Intensity, Lux (LGR S/N: 7001, LBL: a)".
_SERIAL = r"\([^(]*\bs/n\b.*|\bs/n\b"


class Light(NamedTuple):
    """`nits` are those in one unit, or None if the unit is unknown."""

    is_luminance: bool
    nits: float | None
    has_unit: bool = True
    is_photopic: bool = True

    @property
    def rank(self) -> tuple[bool, ...]:
        """Among several columns, plain nits come first, then lux, then other known units."""
        return self.nits in (1, _LUX), self.nits is not None, self.is_luminance, self.is_photopic


def nits_in(name: str) -> float:
    """Returns the nits in the unit that `name` states."""
    light = parse(name)
    if light is None or light.nits is None:
        raise InputError(
            f"unknown unit of light in {name!r:.80}; give --sensor_unit as lux, klx, fc, nits or fL"
        )
    return light.nits


@functools.lru_cache(maxsize=1024)
def parse(name: str) -> Light | None:
    """Returns what a name such as `Illuminance (klx)` measures, if that is light."""
    text = unicodedata.normalize("NFKC", name).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|[_·⋅]", " ", text).lower().replace("^", "")
    text = re.sub(r"(?<=[a-z])\.", " ", re.sub(_SERIAL, " ", text))
    is_scaled = re.search(_SCALING, text)
    units = [
        (found.end(), -found.start(), is_luminance, nits * _PREFIXES[found[1]])
        for spelling, (is_luminance, nits) in _UNITS.items()
        for found in re.finditer(rf"{_PREFIX}(?:{spelling})(?![a-z])", text)
    ]
    if units:  # In "Luminance (lux)" or "Lux (fc)", common slips, the last word decides.
        end, _, is_luminance, nits = max(units)
        is_photopic = not re.search(r"(?<!phot)opic|\bm?edi\b|\bmel\b", text)
        is_known = not is_scaled and "/" not in text[end:]
        return Light(is_luminance, nits if is_known else None, is_photopic=is_photopic)
    if found := re.search(r"(?<![a-z])((?:il)?luminance)(?![a-z])(.*)", text):
        is_luminance, nits = _QUANTITIES[found[1]]
        is_plain = not is_scaled and not re.search(
            r"[^\W\d]", re.sub(rf"\b({_PLAIN})\b", "", found[2])
        )
        return Light(is_luminance, nits if is_plain else None, has_unit=not is_plain)
    return Light(False, None, has_unit=False) if re.search(r"\blight\b", text) else None
