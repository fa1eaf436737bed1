"""Plays frames on any kind of panel, and checks each against its budget in double precision."""

import functools
from typing import NamedTuple

import clips
import jax
import numpy as np
import pytest

import lowpowar_jax as lp
from lowpowar_jax import video
from lowpowar_jax.display import PRESETS, BacklitPower
from tests import truth

SIDE = 96
PHOTO = lp.sample_image()[::5, ::5][:SIDE, :SIDE]
DIM = PHOTO // 2
DARK = next(clips.pop_up("screen", 8, SIDE, cursor=False))
LCOS, GREEN = PRESETS["lcos_600"], PRESETS["green_microled"]
DIMMABLE = lp.Display(brightness_control=True)
FIXED = PRESETS["monocular_600"]


class CurvedBacklight(BacklitPower):
    def __call__(self, red, green, blue):
        return super().__call__(red, green, blue) ** 1.5


def curved_oled(red, green, blue):
    return 100 * (red + green + 2 * blue) ** 1.4


class Played(NamedTuple):
    pictures: np.ndarray
    frames: np.ndarray
    brightness: np.ndarray
    light: np.ndarray  # That the panel emits.
    used: np.ndarray  # Shares of the budget.
    budget_mw: np.ndarray


def milliwatts(display, light):
    if display.levels:
        return 95 * np.maximum(light @ truth.REC709, light @ [-1, 1, -1]).mean()
    if isinstance(display.power_model, BacklitPower):
        return (574.3 * light.max()) ** (1.5 if type(display.power_model) is CurvedBacklight else 1)
    if display.power_model is curved_oled:
        return np.mean(100 * (light @ [1, 1, 2]) ** 1.4)
    return light.mean((0, 1)) @ truth.MILLIWATTS


@functools.cache
def compiled(display, is_auto, update, options):
    def step(weights, state, frame, seconds, power, nits, power_mw):
        power = "auto" if is_auto else power
        named = dict(options, power_mw=power_mw, display=display, seconds=seconds)
        picture, state = update(weights, state, frame, power, nits, **named)
        return picture, state.frame, state

    return jax.jit(step, compiler_options={"xla_backend_optimization_level": 1})


def play(frames, display, power=0.3, nits=100.0, power_mw=np.inf, update=video.update, **options):
    """Maps the frames, and checks what is sent and what is returned against each one's budget."""
    frames, is_auto = list(frames), isinstance(power, str)
    weights = lp.load_weights() if options.pop("network", True) else None
    seconds = options.pop("seconds", 1 / 30)
    step = compiled(display, is_auto, update, tuple(options.items()))
    state, rows = video.init(frames[0].shape, display), []
    series = (np.broadcast_to(x, len(frames)).tolist() for x in (1.0 if is_auto else power, nits))
    for frame, share, light in zip(frames, *series, strict=True):
        numbers = share, light, float(power_mw)
        picture, sent, state = step(weights, state, frame, seconds, *numbers)
        sent, brightness = np.asarray(sent), float(state.brightness)
        light = sent[..., None] / 15 * [0, 1, 0] if display.levels else truth.light(sent)
        original_mw = milliwatts(display, truth.light(frame))
        budget_mw = min(numbers[0] * original_mw, power_mw - display.static_mw)
        if is_auto:
            assert state.budget_mw <= budget_mw * 1.0001
            budget_mw = float(state.budget_mw)
        used_mw = milliwatts(display, brightness * light)
        slack = 1 + 1e-4 * (budget_mw > 0.9999 * original_mw)
        assert max(used_mw, milliwatts(display, truth.light(picture))) <= slack * budget_mw
        assert float(state.dynamic_mw) == pytest.approx(used_mw, rel=2e-4)
        if isinstance(display.power_model, BacklitPower):  # The light source draws regardless.
            assert milliwatts(display, np.float64(brightness)) <= 1.0001 * budget_mw
        used = used_mw / budget_mw if budget_mw else 1.0
        codes = (np.asarray(x).astype(int) for x in (picture, sent))
        rows.append((*codes, brightness, brightness * light, used, budget_mw))
    return Played(*map(np.array, zip(*rows, strict=True)))


def with_box(frame, value, top=30, left=20, height=30, width=50):
    frame = frame.copy()
    frame[top : top + height, left : left + width] = value
    return frame
