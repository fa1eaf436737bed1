"""The flags of each command, and how their values are written."""

import math
import textwrap
from collections.abc import Callable
from fractions import Fraction

from absl import flags


def powers(text: str) -> list[float]:
    """Reads `0.2` or `20%`, or several with commas."""
    parts = [part.strip() for part in text.split(",")]
    values = [_number(part.removesuffix("%")) / (100 if "%" in part else 1) for part in parts]
    if not all(0 < value <= 1 for value in values):
        raise ValueError("must be above 0 and at most 1, written as 0.2 or 20%")
    return list(dict.fromkeys(values))


def _powers_or_auto(text: str) -> list[float | str]:
    parts = [part.strip().lower() for part in text.split(",")]
    try:
        return list(dict.fromkeys(part if part == "auto" else powers(part)[0] for part in parts))
    except ValueError as error:
        raise ValueError(f"{error}, or be auto") from None


def ratio(text: str) -> float:
    """Reads `30` or `30:1`."""
    foreground, colon, background = text.partition(":")
    numerator, denominator = _number(foreground), _number(background) if colon else 1.0
    if not (numerator > 0 and 0 < denominator < math.inf):
        raise ValueError("must be above 0, written as 30 or 30:1")
    return numerator / denominator


def _amount(text: str) -> float:
    if not 0 <= (value := _number(text)) <= 1e9:
        raise ValueError("must be a number from 0 to 1e9")
    return value


def _share(text: str) -> float:
    if not 0 <= (value := _number(text)) <= 1:
        raise ValueError("must be a number from 0 to 1")
    return value


def _jod(text: str) -> float:
    if not -math.inf < (value := _number(text)) <= 10:
        raise ValueError("must be a number of at most 10")
    return value


def _rate(text: str) -> Fraction:
    frames, slash, seconds = text.partition("/")
    value = _number(frames) / ((_number(seconds) or math.nan) if slash else 1)
    if not 0.01 <= value <= 1000:
        raise ValueError("must be from 0.01 to 1000, written as 24 or 30000/1001")
    return Fraction(value).limit_denominator(1001)


def _size(text: str) -> tuple[int, int]:
    sides = text.lower().split("x")
    if len(sides) != 2 or not all(side.isdecimal() and 0 < int(side) <= 16384 for side in sides):
        raise ValueError("must be WIDTHxHEIGHT, such as 600x600, at most 16384 a side")
    return int(sides[0]), int(sides[1])


def _levels(text: str) -> int:
    if not (text.isdecimal() and 2 <= int(text) <= 256):
        raise ValueError("must be a whole number from 2 to 256")
    return int(text)


_LOG_TIMES = ("dmy", "mdy", "ymd", "hh:mm", "mm:ss", "days", "h", "min", "s", "ms", "us", "ns")


def _log_time(text: str) -> str:
    if text.lower() not in _LOG_TIMES:
        raise ValueError(f"must be one of {', '.join(_LOG_TIMES)}")
    return text.lower()


def _path(text: str) -> str:
    if not text:
        raise ValueError("is empty")
    return text


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan  # Fails every range check, whose message says what is wanted.


# name: (reader, default, help). A reader of None makes a switch.
_FLAGS: dict[str, tuple[Callable[[str], object] | None, str | None, str]] = {
    "output": (_path, None, "the file or folder to write"),
    "frame": (_path, None, "also write what the panel is sent: .png, .bmp, .mkv or a folder"),
    "power": (_powers_or_auto, None, "share of the dynamic power: 0.2 (default), 20%,60% or auto"),
    "reference_ratio": (ratio, None, "auto keeps full power's contrast at this ratio (default 10)"),
    "power_mw": (_amount, None, "cap on total power in mW, static included"),
    "target_jod": (_jod, None, "for images: use the least power that reaches this score"),
    "ratio": (ratio, None, "display peak over background luminance: 30 or 30:1"),
    "background_nits": (_amount, None, "background luminance in cd/m², 0 for none"),
    "background": (_path, None, "an image of the scene; for video also a clip or a sensor CSV"),
    "sensor": (str, None, "which sensor or column to read, if a light log has several"),
    "sensor_unit": (str, None, "a light log's unit, if it states none: lux, klx, fc, nits or fL"),
    "sensor_time": (_log_time, None, f"a light log's times: {', '.join(_LOG_TIMES)}"),
    "method": (str, "network", "network, optimize, paper, uniform, or a baseline"),
    "restore_color": (_share, "0", "from 0 to 1: give back the colour that the background takes"),
    "importance": (_path, None, "for a solver: a grey image or .npy of how much places matter"),
    "optics": (_path, None, "for a solver: an image or .npy of the share of light let through"),
    "weights": (_path, None, "your own trained weights"),
    "display": (
        _path,
        "paper",
        "paper, monocular_600, micro_oled_1080p, lcos_600, green_microled, or a JSON file. "
        "Glasses' mW are other devices'; see `lowpowar displays`",
    ),
    "preview": (_path, None, "also draw the result beside uniform dimming, as the wearer sees it"),
    "power_log": (_path, None, "video: write each frame's power to a .csv or .json, and a plot"),
    "fps": (_rate, None, "frames a second of frame_%04d.png (default 30) or of a bare stream"),
    "metric_version": (_path, None, "0.5.7 (default), tm, 0.6.0-dev or a cvvdp_parameters.json"),
    "heat_map": (_path, None, "draw where the difference is visible"),
    "patterns": (_path, None, "the folder to write test patterns and readings.csv to"),
    "meter_unit": (str, None, "the unit of the readings, such as uW, or mV,uA for two columns"),
    "size": (_size, "600x600", "frame size, WIDTHxHEIGHT"),
    "dark_mode": (None, None, "show a light page as light on black, of which --power is a share"),
    "levels": (_levels, None, "a monochrome panel's number of levels, in place of its own"),
    "spread_levels": (None, None, "write a monochrome --frame's levels over 0 to 255"),
    "json": (None, None, "print one JSON line a result"),
}
# Where a command gives a flag another default or meaning.
_OWN_FLAGS = {("map", "size"): (_size, None, "first fit the picture to WIDTHxHEIGHT, on black")}
_MAPPING = (
    "output power reference_ratio power_mw ratio background_nits background method weights display "
    "json"
)

# name: (usage and example, flags, the function that runs it)
COMMANDS = {
    "map": (
        "lowpowar map FILE|FOLDER|GLOB... --output=PATH\n"
        "Maps images and clips. With no background flag, the ratio is 30.\n"
        "  lowpowar map photo.jpg --output=out.png --power=0.2 --ratio=30",
        f"{_MAPPING} frame preview power_log fps restore_color sensor sensor_unit sensor_time "
        "dark_mode size levels spread_levels importance optics target_jod metric_version",
        "map_command:run",
    ),
    "demo": (
        "lowpowar demo\nMaps two photos and a screen, with previews, into lowpowar_demo/.\n\n"
        "  lowpowar demo --power=40% --method=optimize",
        f"{_MAPPING} restore_color",
        "map_command:demo",
    ),
    "score": (
        "lowpowar score TEST REFERENCE\n"
        "Prints ColorVideoVDP's JOD for two images or two clips.\n"
        "A background, if given, is added to TEST alone.\n\n"
        "  lowpowar score out.png photo.jpg --ratio=30 --heat_map=heat.png",
        "ratio background_nits display metric_version heat_map fps json",
        "score_command:run",
    ),
    "export": (
        "lowpowar export --output=FILE.onnx|FILE.stablehlo|FOLDER/\n"
        "Exports the student's pipeline: frame, power and background in, frame out.\n"
        "A folder gets a kit for running it on a device.\n\n"
        "  lowpowar export --output=student.onnx --size=600x600\n"
        "  lowpowar export --output=kit/",
        "output size weights display restore_color",
        "export_command:run",
    ),
    "calibrate": (
        "lowpowar calibrate --patterns=FOLDER\n"
        "lowpowar calibrate READINGS.csv --output=FILE.json\n"
        "Writes pictures to show and a table to fill in, or fits a display's power to that table.\n"
        "The peak, the pixel density and a monochrome panel's levels come from --display.\n\n"
        "  lowpowar calibrate --patterns=patterns/ --size=640x400\n"
        "  lowpowar calibrate patterns/readings.csv --display=micro_oled_1080p --output=mine.json",
        "patterns size display output meter_unit",
        "display_commands:calibrate",
    ),
    "displays": (
        "lowpowar displays [PRESET|FILE...]\n"
        "Lists the presets, or the displays named: their numbers, and which were measured on what.",
        "",
        "display_commands:show",
    ),
}


class _Parser(flags.ArgumentParser):
    def __init__(self, read: Callable[[str], object]) -> None:
        self._read = read

    def parse(self, argument: str) -> object:
        return self._read(argument)


def define(command: str) -> flags.FlagValues:
    """Returns fresh flags, so that another command's flag is an error."""
    values = flags.FlagValues()
    for name in COMMANDS[command][1].split():
        read, default, text = _OWN_FLAGS.get((command, name), _FLAGS[name])
        if read is None:
            flags.DEFINE_bool(name, False, text, flag_values=values)
        else:
            flags.DEFINE(_Parser(read), name, default, text, values, flags.ArgumentSerializer())
    return values


def describe(command: str) -> str:
    """Returns a command's help."""
    usage, names, _ = COMMANDS[command]
    lines = [usage, ""]
    for name in names.split():
        _, default, text = _OWN_FLAGS.get((command, name), _FLAGS[name])
        line = f"  --{name:16} {text}" + (f" (default {default})" if default else "")
        lines.append(textwrap.fill(line, 100, subsequent_indent=" " * 21))
    return "\n".join(lines)
