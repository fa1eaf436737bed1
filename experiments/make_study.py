"""Makes the stimuli, the trial list and the page of a two-alternative study, as in the paper.

    python experiments/make_study.py --foregrounds=images/ --output=study/

Then open study/index.html. Run the same command again to resume. See docs/study.md.
"""

import math
import sys
from pathlib import Path

import comparison_flags
from absl import flags
from study import stimuli
from study.design import Design

from lowpowar_jax._src import displays
from lowpowar_jax._src.cli import options
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import backgrounds, contenders, inputs

_FOREGROUNDS = flags.DEFINE_string("foregrounds", None, "A folder of images to tone-map.")
_OUTPUT = flags.DEFINE_string("output", None, "The study's folder.")
_BACKGROUNDS = flags.DEFINE_list(
    "backgrounds", list(backgrounds.GENERATORS), "Generated scenes, images and folders of images."
)
_METHOD = flags.DEFINE_string(
    "method", "optimize", "On trial; any entry of evaluate.py's --methods."
)
_BASELINES = flags.DEFINE_list("baselines", "uniform,noprog,eai,pcsr", "The methods that it meets.")
flags.DEFINE_list("restore_color", "0", "From 0 to 1, for every method.")
_BASELINE_COLOR = flags.DEFINE_list(
    "baseline_color", None, "--restore_color for the baselines alone; 0,1 gives each both ways."
)
_SETTINGS = flags.DEFINE_list("settings", "0.2@30,0.6@3", "Viewing conditions, each POWER@RATIO.")
_PARTICIPANTS = flags.DEFINE_integer("participants", 10, "Orders of trials to make.", 1, 1000)
_SEED = flags.DEFINE_integer("seed", 0, "Decides the orders and the generated scenes.", 0)
_SIZE = flags.DEFINE_integer("size", 800, "The side of each picture, in pixels.", 32, 4096)
_FILL = flags.DEFINE_bool("fill", False, "Crop the foregrounds to fill the square.")
_DISPLAY = flags.DEFINE_string("display", "paper", "The glasses: a preset or a JSON file.")
_MONITOR_NITS = flags.DEFINE_float(
    "monitor_nits", None, "The monitor's white. By default, what the stimuli need.", 1, 1e7
)
_QUICK = flags.DEFINE_bool("quick", False, "A trial run: two images, one background, 64 pixels.")


def main(arguments: list[str]) -> None:
    if arguments or not (_FOREGROUNDS.value and _OUTPUT.value):
        raise InputError("usage: make_study.py --foregrounds=FOLDER --output=FOLDER; see --help")
    with comparison_flags.only_flags(arguments):
        _make(Path(_OUTPUT.value))


def _make(output: Path) -> None:
    colors = comparison_flags.amounts("restore_color")
    if len(colors) > 1:
        raise InputError("--restore_color takes one amount here; --baseline_color takes several")
    on_trial = contenders.with_color(contenders.by_label(_METHOD.value, "method"), colors)
    colors = comparison_flags.amounts("baseline_color") if _BASELINE_COLOR.value else colors
    baselines = contenders.with_color(contenders.by_label(_BASELINES.value, "baselines"), colors)
    (method,) = on_trial
    if not baselines or method in baselines:
        raise InputError(f"--baselines must name methods other than {method}")
    if not (_SETTINGS.value and _BACKGROUNDS.value):
        raise InputError("--settings and --backgrounds cannot be empty")
    if math.isnan(_MONITOR_NITS.value or 0):
        raise InputError("--monitor_nits must be a number")
    settings = tuple(dict.fromkeys(map(_setting, _SETTINGS.value)))
    display = displays.load(_DISPLAY.value)
    size, most_images, most_scenes = (64, 2, 1) if _QUICK.value else (_SIZE.value, None, None)

    images = [*inputs.sources(_FOREGROUNDS.value, output, "foregrounds").items()][:most_images]
    foregrounds = {name: inputs.foreground(each, size, _FILL.value) for name, each in images}
    behind = [*inputs.sources(_BACKGROUNDS.value, output, "backgrounds").items()][:most_scenes]
    scenes = {name: inputs.scene(each, size, _SEED.value) for name, each in behind}
    design = Design(
        images=tuple(foregrounds),
        backgrounds=tuple(scenes),
        settings=settings,
        method=method,
        baselines=tuple(baselines),
        seed=_SEED.value,
    )
    monitor_nits = _MONITOR_NITS.value or stimuli.white_nits(design, scenes, display)
    stimuli.write(
        output,
        design,
        foregrounds,
        scenes,
        on_trial | baselines,
        display=display,
        monitor_nits=monitor_nits,
        participants=_PARTICIPANTS.value,
        announce=lambda line: print(line, file=sys.stderr),
    )
    print(
        f"{output / 'index.html'}: {len(design.trials())} trials for each participant. "
        f"White stands for {monitor_nits:g} cd/m2."
    )


def _setting(text: str) -> tuple[float, float]:
    try:
        power_text, ratio_text = text.split("@")
        (power,), ratio = options.powers(power_text), options.ratio(ratio_text)
    except ValueError:
        ratio = math.nan
    if not math.isfinite(ratio):
        raise InputError(f"--settings: {text!r} is not a power and a ratio, as in 0.2@30 or 20%@30")
    return power, ratio


if __name__ == "__main__":
    launch(main)
