"""`lowpowar displays`: prints displays' numbers, and where they come from."""

import textwrap

from absl import flags

from lowpowar_jax._src import displays
from lowpowar_jax._src.light.presets import PRESETS


def run(arguments: list[str], _: flags.FlagValues) -> None:
    for name in arguments or PRESETS:
        display = displays.load(name)
        fields = displays.to_dict(display)
        del fields["version"]
        numbers = ", ".join(f"{key}={value:g}" for key, value in fields.items())
        print(name)
        for line in (numbers, *displays.provenance(display).splitlines()):
            print(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    "))
