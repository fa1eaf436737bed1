"""One call from a table of readings to a display."""

import logging
import os

from lowpowar_jax._src.calibration import fitting, readings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks


def calibrate(
    path: str | os.PathLike[str], display: Display | str | os.PathLike[str] = "paper"
) -> Display:
    """Fits a display's power to readings from a meter.

    An emissive and a backlit model are fitted, and the better is kept. What the readings leave in
    doubt is logged as a warning. `lowpowar calibrate --patterns=FOLDER` writes pictures to measure.

    Args:
      path: a CSV file with the columns `red`, `green` and `blue`, which are the sRGB codes that
        filled the panel, and `power` in mW. A column's name may give another unit, as in
        `power (W)`, and `voltage` and `current` may stand in place of `power`.
      display: gives what a power meter cannot: the peak, black, pixel density and levels. It is a
        `Display`, a preset's name or a JSON file.

    Returns:
      That display with the fitted `static_mw` and `power_model`.

    Raises:
      InputError: the readings are too few or contradictory. It says what to measure.

    Example:
        >>> import pathlib
        >>> rows = "0,0,0,20  255,0,0,50  0,255,0,45  0,0,255,80  255,255,255,135".split()
        >>> _ = pathlib.Path("readings.csv").write_text("\\n".join(["red,green,blue,power", *rows]))
        >>> mine = calibrate("readings.csv", "micro_oled_1080p")
        >>> mine.static_mw, mine.power_model
        (20.0, OledPower(red_mw=30.0, green_mw=25.0, blue_mw=60.0))
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"calibrate takes the path of a CSV file, not {path!r:.40}")
    return fit_file(path, checks.display(display)).display


def fit_file(path: str | os.PathLike[str], optics: Display) -> fitting.Calibration:
    """Like `calibrate`, with the residuals."""
    measured = readings.read(path)
    try:
        calibration = fitting.fit(measured, optics)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in calibration.notes:
        logging.getLogger(__name__).warning("%s: %s", path, note)
    return calibration
