"""One call from a table of readings to a display."""

import logging
import os

from lowpowar_jax._src import displays, local
from lowpowar_jax._src.calibration import fitting, readings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.light.display import Display


def calibrate(
    path: str | os.PathLike[str],
    display: Display | str | os.PathLike[str] = "paper",
    *,
    meter_unit: str | None = None,
) -> Display:
    """Fits a display's power to readings from a meter.

    An emissive and a backlit model are fitted, and the better is kept. What the readings leave in
    doubt is logged as a warning, and each number's 95% interval at the level INFO.
    `lowpowar calibrate --patterns=FOLDER` writes pictures to measure.

    Args:
      path: a CSV file with the columns `red`, `green` and `blue`, which are the sRGB codes that
        filled the panel, and `power` in mW. A column's name may give another unit, as in
        `power (W)`, and `voltage` and `current` may stand in place of `power`.
      display: gives what a power meter cannot: the peak, black, pixel density and levels. It is a
        `Display`, a preset's name or a JSON file.
      meter_unit: the unit of the readings, such as `uW`, or `mV,uA` for voltage and current. It
        counts over a column's name.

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
    if not isinstance(meter_unit, str | None):
        raise InputError(f"meter_unit must be text such as 'uW', not {meter_unit!r:.40}")
    fitted, report = fit_file(path, displays.resolve(display), meter_unit)
    logging.getLogger(__name__).info("%s", report)
    return fitted


def fit_file(
    path: str | os.PathLike[str], given: Display, meter_unit: str | None
) -> tuple[Display, str]:
    """Like `calibrate`, with a report of what was read, the intervals and the residuals."""
    measured = readings.read(path, bool(given.levels), meter_unit)
    warn = logging.getLogger(__name__).warning
    for note in measured.notes:
        warn("%s: %s", path, note)
    with local.naming(path):
        display, kind, estimates, errors_mw, doubts = fitting.fit(measured, given)
    for note in doubts:
        warn("%s: %s", path, note)
    errors = errors_mw.pop(kind)
    report = [
        f"{path}: {measured.source}",
        f"{len(errors)} readings fit a panel that is {kind}:",
        *(
            f"  {key}={value:.4g} ({fitting.CONFIDENCE:.0%} interval {low:.4g} to {high:.4g})"
            for key, (value, low, high) in estimates.items()
        ),
        f"Residual: {fitting.rms(errors):.3g} mW RMS, {abs(errors).max():.3g} mW at most",
        *(f"The {other} model's: {fitting.rms(e):.3g} mW RMS" for other, e in errors_mw.items()),
    ]
    return display, "\n".join(report)
