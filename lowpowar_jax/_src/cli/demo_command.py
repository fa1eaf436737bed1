"""`lowpowar demo`: maps the bundled samples."""

from pathlib import Path

from absl import flags

from lowpowar_jax._src.cli import jobs, map_image
from lowpowar_jax._src.cli.background import Background
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats.samples import sample_image


def run(arguments: list[str], values: flags.FlagValues) -> None:
    if arguments:
        raise InputError(f"demo takes no files; use `lowpowar map` for {arguments[0]}")
    settings, folder = Settings(values), Path(values.output or "lowpowar_demo")
    planned = [
        jobs.Job(Path(name), folder / f"{name}.png", preview=folder / f"{name}_preview.png")
        for name in ("photo", "cat", "screen")
    ]
    jobs.refuse_clashes([values.background], jobs.output_paths(planned, settings.powers))
    background = Background.load(settings)
    for job in planned:
        map_image.run(sample_image(job.source.name), job, settings, background)
