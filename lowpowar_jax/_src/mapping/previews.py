"""Pictures of what the wearer sees, for an ordinary monitor."""

import os
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from lowpowar_jax._src import displays, entry
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import in_memory
from lowpowar_jax._src.light import coding, side_inputs
from lowpowar_jax._src.light.display import Display, panel_of
from lowpowar_jax._src.light.presets import power_caveat
from lowpowar_jax._src.mapping import checks

_GAP = 8
_NARROWEST_PANEL = 260
_PANELS_A_ROW = 4
_SHEET_COLOR = (32, 32, 32)
_WHITE_OVER_DIMMED_PEAK = 1.3  # Leaves room for highlights that a method dims less.


@entry.with_default_settings
def as_seen(
    image: ArrayLike,
    background_nits: ArrayLike,
    display: Display | str | os.PathLike[str] = "paper",
    white_nits: float | None = None,
    *,
    optics: ArrayLike | None = None,
) -> np.ndarray:
    """Returns uint8 sRGB of the display's light added to the background.

    Args:
      image: `(height, width, 3)` sRGB, as for `tone_map`.
      background_nits: a luminance, a linear RGB colour or a scene of the image's shape, in cd/m².
      display: a `Display`, a preset's name or a JSON file.
      white_nits: the luminance shown as white. Use one value for pictures that are compared. The
        default is the display's peak plus the background's mean. A green panel's peak counts as the
        white with as much green, so that it does not clip.
      optics: the share of the panel's light that reaches the eye, as for `tone_map`.

    Returns:
      `(height, width, 3)` uint8 sRGB.

    Example:
        >>> black = np.zeros((1, 1, 3), np.uint8)
        >>> as_seen(black, background_nits=360.0).tolist()  # Half of white's light.
        [[[188, 188, 188]]]
    """
    display = displays.resolve(display)
    background = checks.background_nits(None, background_nits, display)
    if white_nits is None:
        white_nits = peak_channel_nits(display) + float(background.mean())
    black, white = (float(nits) for nits in display.emitted_nits(np.array([0.0, 1.0])))
    light = _in_panel_color(coding.decode_on_host(in_memory.to_array(image)), display)
    try:
        np.broadcast_shapes(light.shape, background.shape)
    except ValueError:
        raise InputError(
            f"background_nits has shape {background.shape}, not {light.shape}"
        ) from None
    emitted = light * (white - black) + black
    if (passed := side_inputs.checked_optics(optics)) is not None:
        emitted *= np.asarray(side_inputs.stretch(passed, light.shape))
    return coding.encode_on_host((emitted + background) / white_nits)


def _in_panel_color(linear_rgb: np.ndarray, display: Display) -> np.ndarray:
    return np.stack(panel_of(display).emitted(list(np.moveaxis(linear_rgb, -1, 0))), -1)


def peak_channel_nits(display: Display) -> float:
    """Returns the dimmest white that a monitor needs to show the display's peak, in its colour."""
    return display.peak_nits * float(_in_panel_color(np.ones(3), display).max())


def side_by_side(panels: Mapping[str, np.ndarray]) -> np.ndarray:
    """Puts uint8 pictures of one size in rows of up to four, each under its label."""
    height, width = next(iter(panels.values())).shape[:2]
    column = max(width, _NARROWEST_PANEL) + _GAP
    font = ImageFont.load_default(max(column // 32, 12))
    header = 2 * max(column // 32, 12)
    across, down = min(len(panels), _PANELS_A_ROW), -(-len(panels) // _PANELS_A_ROW)
    sheet = Image.new("RGB", (across * column - _GAP, down * (header + height)), _SHEET_COLOR)
    for index, (label, picture) in enumerate(panels.items()):
        left, top = index % across * column, index // across * (header + height)
        sheet.paste(Image.fromarray(picture), (left, top + header))
        place = (left + _GAP, top + header // 2)
        ImageDraw.Draw(sheet).text(place, label, fill="white", font=font, anchor="lm")
    return np.asarray(sheet)


def with_power_caveat(sheet: np.ndarray, display: Display) -> np.ndarray:
    """Adds a line under a sheet, if the milliwatts in its labels come from another device."""
    if not (caveat := power_caveat(display)):
        return sheet
    size = max(sheet.shape[1] // 96, 12)
    strip = Image.new("RGB", (sheet.shape[1], 2 * size), _SHEET_COLOR)
    font = ImageFont.load_default(size)
    ImageDraw.Draw(strip).text((_GAP, size), caveat, fill="white", font=font, anchor="lm")
    return np.concatenate([sheet, np.asarray(strip)])


def adapted_white(power: float, background_nits: ArrayLike, display: Display) -> float:
    """Returns the luminance to show as white: the eye adapts to a dimmed display."""
    dimmed_peak = min(_WHITE_OVER_DIMMED_PEAK * power, 1.0) * peak_channel_nits(display)
    return dimmed_peak + display.black_nits + float(np.mean(np.asarray(background_nits)))


def comparison(
    original: np.ndarray,
    mapped: Mapping[str, np.ndarray],
    power: float,
    background_nits: ArrayLike,
    display: Display,
    optics: ArrayLike | None = None,
) -> np.ndarray:
    """Draws the original, then each labelled result over the background at one exposure."""
    white = adapted_white(power, background_nits, display)
    seen = {
        label: as_seen(image, background_nits, display, white, optics=optics)
        for label, image in mapped.items()
    }
    return side_by_side({"original, no background": as_seen(original, 0.0, display), **seen})
