import numpy as np

import lowpowar_jax as lp
from lowpowar_jax._src.render import exposure


def test_a_gain_stops_where_a_channel_reaches_the_peak_and_so_keeps_the_hue():
    srgb = np.random.default_rng(0).uniform(0.5, 1, (4, 4, 3)).astype(np.float32)
    light = np.asarray(lp.color.srgb_to_linear(srgb))
    plain = exposure.Exposure(1.0, 1.0, None, None)
    mapped = np.stack(exposure.mapped_light(srgb, np.full((4, 4), 9.0), plain, lp.Display()), -1)
    np.testing.assert_allclose(mapped, light / light.max(-1, keepdims=True), rtol=1e-4)
