"""The energy of a day: what choosing the brightness saves, and what the mapping adds.

    python experiments/energy_of_a_day.py --output=runs/day --frames=frames/ --log=light.csv

Prints a table for each display, and writes energy.csv and a plot of each. By default it takes the
bundled samples and one day of a wearable sensor's log. docs/power.md has the method and results.
"""

from pathlib import Path

import day
import numpy as np
from absl import flags
from tqdm import tqdm

import lowpowar_jax as lp
from lowpowar_jax._src import displays
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import inputs, summary
from lowpowar_jax._src.formats import atomic, folders, plots, sensor_log, tables
from lowpowar_jax._src.light.presets import power_caveat
from lowpowar_jax._src.metrics.auto_power import DEFAULT_REFERENCE_RATIO

_OUTPUT = flags.DEFINE_string("output", None, "The folder for the results.", required=True)
_LOG = flags.DEFINE_string("log", None, "A light sensor's CSV. By default, logs/wearable_day.csv.")
_FRAMES = flags.DEFINE_list("frames", None, "Images or folders. By default, the bundled samples.")
_DISPLAYS = flags.DEFINE_list("displays", "lcos_600", "Presets or JSON files.")
_SIDE = flags.DEFINE_integer("side", 600, "Frames are cropped to this square.", 16, 2048)
_RATIO = flags.DEFINE_float("reference_ratio", DEFAULT_REFERENCE_RATIO, "As for auto.", 0.01, 1e4)
_FIXED = flags.DEFINE_float("fixed_power", 1.0, "The fixed brightness, as a share.", 0, 1)
_METHOD = flags.DEFINE_string("method", "network", "The mapping, as for tone_map.")
_WEIGHTS = flags.DEFINE_string("weights", None, "In place of the shipped ones.")

_HEADER = ["Policy", "Dynamic mWh", "Total mWh", "Time under the wanted contrast", "Far under"]


def main(_: list[str]) -> None:
    output = Path(_OUTPUT.value)
    log = _LOG.value or Path(__file__).with_name("logs") / "wearable_day.csv"
    seconds, nits = sensor_log.read(log)
    if len(seconds) < 2:
        raise InputError(f"{log}: needs at least two readings")
    samples = [lp.sample_image(name) for name in ("photo", "cat", "screen")]
    sources = inputs.sources(_FRAMES.value or samples, output, "--frames").values()
    frames = [inputs.foreground(source, _SIDE.value, fill=True) for source in sources]
    chosen = {Path(name).stem: displays.load(name) for name in _DISPLAYS.value}
    pictures = [output / f"{Path(name).stem}.png" for name in _DISPLAYS.value]
    files = [source for source in sources if isinstance(source, Path)]
    folders.refuse_clashes([log, *files], [output / "energy.csv", *pictures])
    plots.lines({}, xlabel="", ylabel="")  # Fails now if matplotlib is missing.

    rows = []
    for (name, display), picture in zip(chosen.items(), pictures, strict=True):
        mapping = {"method": _METHOD.value, "weights": _WEIGHTS.value}
        costs = day.measure(tqdm(frames, name, disable=None), display, _RATIO.value, **mapping)
        policies = day.simulate(seconds, nits, costs, display, _RATIO.value, _FIXED.value)
        caveat = power_caveat(display)
        print(f"\n{name}, {day.hours_of(seconds).sum():.1f} hours{caveat and f' ({caveat})'}\n")
        print(_table(policies), day.savings(policies), sep="\n\n")
        atomic.write(picture, _plot(seconds, policies, caveat))
        for label, policy in policies.items():
            figures = dict(zip(policy._fields[1:], policy[1:], strict=True))
            rows.append({"display": name, "policy": label, **figures, "power_caveat": caveat})
        tables.write_csv(output / "energy.csv", rows)


def _table(policies: dict[str, day.Policy]) -> str:
    rows = [
        [name, *map(format, policy[1:], (".1f", ".1f", ".0%", ".0%"))]
        for name, policy in policies.items()
    ]
    return summary.table(_HEADER, rows)


def _plot(seconds: np.ndarray, policies: dict[str, day.Policy], caveat: str) -> bytes:
    series = {name: (seconds / 3600, each.dynamic_mw) for name, each in policies.items()}
    return plots.lines(series, xlabel="Hours", ylabel="Dynamic mW", log_y=True, title=caveat)


if __name__ == "__main__":
    launch(main)
