"""The pictures to show while measuring a display, and the table to fill in."""

from pathlib import Path

import numpy as np

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import images, tables
from lowpowar_jax._src.light.display import Display

TABLE = "readings.csv"

# Colour: how often it is shown. A meter's noise grows with the total power, static included, so
# the weights are best pinned down at the corners of the colour cube, and mostly without blue, which
# costs the most. Only mixtures tell a backlit panel from an emissive one. The greys check that
# power is linear in light.
_COLOURS = {
    (0, 0, 0): 7,
    (255, 0, 0): 7,
    (0, 255, 0): 7,
    (0, 0, 255): 2,
    (255, 255, 0): 7,
    (255, 0, 255): 2,
    (0, 255, 255): 2,
    (255, 255, 255): 2,
    **{(code, code, code): 1 for code in (89, 137, 188, 225)},  # 10, 25, 50 and 75% of white.
}
# The same for a monochrome panel, by share of the highest level.
_LEVELS = {0.0: 12, 1.0: 12, **{step / 9: 2 for step in range(1, 9)}}


def rows(display: Display) -> list[dict[str, object]]:
    """Returns the table's rows, in the order in which to measure them."""
    shown: list[dict[str, object]] = []
    if display.levels:
        for share, count in _LEVELS.items():
            level = round(share * (display.levels - 1))
            grey = round(255 * level / (display.levels - 1))
            shown += [{"level": level, "red": grey, "green": grey, "blue": grey}] * count
    else:
        for (red, green, blue), count in _COLOURS.items():
            shown += [{"red": red, "green": green, "blue": blue}] * count
    # Repeats are spread out, so that a panel's warming up is not taken for the effect of a colour.
    # The stride has no factor in common with the 40 rows.
    spread = [shown[17 * index % len(shown)] for index in range(len(shown))]
    return [
        {"pattern": f"pattern_{number:02}.png", **row, "power": None}
        for number, row in enumerate(spread, 1)
    ]


def write(folder: Path, display: Display, width: int, height: int) -> int:
    """Writes the pictures and the table, and returns the number of pictures."""
    if (folder / TABLE).exists():
        raise InputError(f"{folder / TABLE}: exists and may hold readings; choose another folder")
    table = rows(display)
    for row in table:
        colour = np.array([row["red"], row["green"], row["blue"]], np.uint8)
        images.write(folder / str(row["pattern"]), np.tile(colour, (height, width, 1)))
    tables.write_csv(folder / TABLE, table)
    return len(table)
