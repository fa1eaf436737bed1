"""The supplement's demonstration: given a free gain for each pixel, a solver games the metric.

    python experiments/game_metric.py --output=runs/gaming --milo_weights=MILO.pth

Writes gamed.png and prints each metric's loss, at 20% power and 30:1. A rerun keeps the finished
solves. docs/results.md has the result.
"""

from pathlib import Path

import jax
from absl import flags
from milo_loss import MiloLoss

import lowpowar_jax as lp
from lowpowar_jax import teacher
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.formats import atomic, fitting, images, milo_weights, runs
from lowpowar_jax._src.light import coding
from lowpowar_jax._src.mapping import previews
from lowpowar_jax._src.teacher.problems import Loss

_OUTPUT = flags.DEFINE_string("output", None, "The folder for the results.", required=True)
_IMAGE = flags.DEFINE_string("image", None, "By default, the bundled photo.")
_MILO = flags.DEFINE_string("milo_weights", None, "The authors' MILO.pth, to game MILO too.")
_SIDE = flags.DEFINE_integer("side", 256, "The image's longer side.", 16, 2048)
_STEPS = flags.DEFINE_integer("steps", 300, "Of Adam.", 1)

_POWER, _BACKGROUND_NITS = 0.2, 12.0


def main(_: list[str]) -> None:
    output, display = Path(_OUTPUT.value), lp.Display()
    image = fitting.fit(
        images.read(_IMAGE.value) if _IMAGE.value else lp.sample_image(), _SIDE.value
    )
    light = coding.decode(image)
    # Each loss with the supplement's weight on power.
    losses: dict[str, tuple[Loss, float]] = {"ColorVideoVDP": (lp.cvvdp.against, 1000.0)}
    if _MILO.value:
        losses["MILO"] = MiloLoss(milo_weights.read(_MILO.value)), 10.0
    runs.claim(output, {"image": _IMAGE.value, "side": _SIDE.value, "steps": _STEPS.value})

    dimmed = lp.tone_map(image, _POWER, method="uniform").image
    panels, rows = {"uniform dimming": dimmed}, []
    for name, (loss, power_weight) in losses.items():
        path = output / f"{name}.png"
        if not path.exists():
            solver = teacher.Paper(
                operator=lp.operators.PerPixel(),
                loss=loss,
                steps=_STEPS.value,
                progressive=False,
                power_weight=power_weight,
                smoothness_weight=0.0,
            )
            solution = teacher.solve(light, [_POWER], _BACKGROUND_NITS, solver=solver)
            mapped = teacher.render(image, solution.stage(0), operator=solver.operator)
            atomic.write(path, images.encode(jax.device_get(mapped), ".png"))
        panels[f"gaming {name}"] = gamed = images.read(path)
        seen = [display.perceived_nits(coding.decode(x), _BACKGROUND_NITS) for x in (dimmed, gamed)]
        score = jax.jit(
            lambda test, loss=loss: loss(display.emitted_nits(light), display.pixels_per_degree, 0)(
                test
            )
        )
        rows.append([name, *(float(score(test)) for test in seen)])
    picture = previews.comparison(image, panels, _POWER, _BACKGROUND_NITS, display)
    atomic.write(output / "gamed.png", images.encode(picture, ".png"))
    print(summary.table(["Loss", "Uniform dimming", "A gain for each pixel"], rows))


if __name__ == "__main__":
    launch(main)
