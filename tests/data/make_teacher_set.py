"""Made formats_v1/teacher_set. Run it only for a new format version: old sets stay readable."""

from pathlib import Path

import jax
import numpy as np
from etils import epath
from PIL import Image

from lowpowar_jax import operators, teacher, teacher_set
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.teacher_sets import manifest, records
from lowpowar_jax.display import Display

folder = epath.Path(Path(__file__).parent / "formats_v1" / "teacher_set")
name = "waves/one.png"
operator = operators.Piecewise(segments=6, anchors=operators.Anchors(stride=24))
settings = manifest.Settings(
    side=48,
    background_nits=(100.0, 0.0),
    powers=(0.7, 0.4),
    measure=True,
    display=Display(peak_nits=500.0, pixels_per_degree=20.0),
    solver=teacher.Optimize(operator=operator, steps=7),
)

y, x, channel = np.mgrid[:36, :48, :3]
noise = np.random.default_rng(0).normal(0, 6, x.shape)
image = (20 + 3.5 * x + 35 * np.sin(y / 3 + channel) + noise).clip(0, 255).astype(np.uint8)
source = folder / "images" / name
source.parent.mkdir(parents=True, exist_ok=True)
Image.fromarray(image).save(source)

samples = teacher.solve_batch(
    fitting.fit_and_pad(image, settings.side)[None],
    settings.powers,
    np.array(settings.background_nits),
    solver=settings.solver,
    display=settings.display,
)
digest = records.digest(source.read_bytes())
record = records.Record(digest, jax.tree.map(lambda leaf: leaf[0], samples))
manifest.write(folder, settings, epath.Path("images"))
records.write(folder, name, record)
Image.fromarray(teacher_set.open(folder).render(name, 0, 1)).save(folder / "rendered_0_1.png")
