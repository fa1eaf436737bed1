import socket
from pathlib import Path

import pytest
from PIL import Image

from lowpowar_jax import teacher_set
from lowpowar_jax._src.teacher_sets import batching

STORED = Path(__file__).parents[1] / "data" / "formats_v1" / "teacher_set"


class Replay:
    """Stands in for the solver. To tell answers apart, each has its image's red as `scale`."""

    devices, per_device, threads, size = 1, 2, 1, 2

    def __init__(self):
        self.samples, self.solved = teacher_set.open(STORED).record("waves/one.png"), []
        self.side_inputs = []

    def __call__(self, images, *side_inputs):
        self.side_inputs += zip(images, *side_inputs, strict=True)
        reds = [int(image[24, 24, 0]) for image in images]
        self.solved += reds
        mappings = self.samples.mappings
        marked = [mappings._replace(scale=0 * mappings.scale + red) for red in reds]
        return [self.samples._replace(mappings=each) for each in marked]


@pytest.fixture
def replay(monkeypatch):
    program = Replay()
    monkeypatch.setattr(batching, "plan", lambda *_: program)
    return program


@pytest.fixture
def images(tmp_path):
    """Nine plain images, each with its number for its red."""
    folder = tmp_path / "project" / "images"
    (folder / "sub").mkdir(parents=True)
    for red in range(9):
        Image.new("RGB", (8, 6), (red, 90, 200)).save(folder / ("sub" * (red > 5)) / f"{red}.png")
    return folder


@pytest.fixture
def output(images):
    return images.parent / "set"


@pytest.fixture
def generate(images, output, replay, monkeypatch):
    """`generate` on the stand-in, without the plot. A problem fails the test, unless asked for."""
    monkeypatch.setattr("lowpowar_jax._src.formats.plots.lines", lambda *_, **__: b"")

    def run(images=images, output=output, **options):
        defaults = {"side": 48, "ratios": [5, float("inf")], "powers": [0.7, 0.4]}
        return teacher_set.generate(
            images, output, **defaults | {"on_problem": pytest.fail} | options
        )

    return run


@pytest.fixture
def port(monkeypatch):
    """A free port on the loopback address, which is all that a coordinator then listens on."""
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
