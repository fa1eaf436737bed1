"""Which pictures are compared, and in what order."""

import dataclasses
import hashlib
import itertools
from typing import NamedTuple

VERSION = 1
SIDES = ("left", "right")


class Condition(NamedTuple):
    """One foreground over one background, at one power fraction and one FG:BG ratio."""

    image: str
    background: str
    power: float
    ratio: float


class Trial(NamedTuple):
    condition: Condition
    baseline: str
    method_side: str


@dataclasses.dataclass(frozen=True, kw_only=True)
class Design:
    """A full crossing of foregrounds, backgrounds, settings, baselines and sides.

    Attributes:
      images: names of the foregrounds.
      backgrounds: names of the scenes behind them.
      settings: pairs of a power fraction and a ratio.
      method: the method on trial.
      baselines: the methods that it meets.
      seed: decides the order of trials.
    """

    images: tuple[str, ...]
    backgrounds: tuple[str, ...]
    settings: tuple[tuple[float, float], ...]
    method: str
    baselines: tuple[str, ...]
    seed: int = 0

    def conditions(self) -> list[Condition]:
        crossing = itertools.product(self.images, self.backgrounds, self.settings)
        return [Condition(image, background, *setting) for image, background, setting in crossing]

    def trials(self) -> list[Trial]:
        """Returns every comparison twice, once with `method` on each side."""
        return [Trial(*t) for t in itertools.product(self.conditions(), self.baselines, SIDES)]

    def order(self, participant: int) -> list[int]:
        """Returns indices into `trials()`, shuffled for one participant."""
        # Sorting by hash gives the same order for ever, which NumPy's shuffle does not promise.
        return sorted(range(len(self.trials())), key=lambda i: digest(self.seed, participant, i))


def digest(*parts: object) -> str:
    """Returns 16 hexadecimal digits that depend on the parts' `repr`."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
