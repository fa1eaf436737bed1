"""The student's losses, and one data-parallel step on them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from lowpowar_jax._src.light import color
from lowpowar_jax._src.light.color import clip_gain
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.metrics import cvvdp
from lowpowar_jax._src.student import gain_grids, hdrnet
from lowpowar_jax._src.student.weights import AFFINE_TERMS, Config, Weights, design_of
from lowpowar_jax._src.teacher import regularizers
from lowpowar_jax._src.training import sampling
from lowpowar_jax._src.training.recipes import Recipe
from lowpowar_jax._src.training.sampling import Example

ROUNDING_ERROR = 1 / 6  # In squared codes, of rounding both images. It keeps every PSNR finite.
_NEGLIGIBLE_ERROR = 0.5  # In squared codes. A smaller one is not worth any effort.
_CURVE_WEIGHT = 3.0
_EXAGGERATION_WEIGHT = 150.0
_EXCESS_POWER_WEIGHT = 10.0
_STEPS_PER_WARMUP_STEP = 30
DIRECT_HALVINGS = 3


class State(NamedTuple):
    step: jax.Array
    weights: Weights
    moments: optax.OptState


def start(recipe: Recipe, initial: Weights | None = None) -> State:
    weights = initial or hdrnet.initialize(recipe.config, jax.random.key(recipe.seed))
    return State(jnp.zeros((), jnp.int32), weights, _optimizer(recipe).init(weights))


def make_step(recipe: Recipe, display: Display) -> Callable[..., tuple[State, jax.Array]]:
    """Returns (state, examples, flips) -> (state, loss), all with a leading axis of devices."""
    direct = functools.partial(_direct_loss, display=display)
    objective = direct if recipe.objective == "direct" else _distillation_loss

    def batch_loss(weights: Weights, examples: Example, flips: jax.Array) -> jax.Array:
        examples = jax.vmap(sampling.flipped)(examples, *flips.T)
        examples = _overstate_teacher(examples, recipe.strength)
        return jax.vmap(lambda example: objective(weights, example))(examples).mean()

    def step(state: State, examples: Example, flips: jax.Array) -> tuple[State, jax.Array]:
        loss_and_gradient = jax.value_and_grad(batch_loss)(state.weights, examples, flips)
        loss, gradient = jax.lax.pmean(loss_and_gradient, "devices")
        updates, moments = _optimizer(recipe).update(gradient, state.moments, state.weights)
        return State(state.step + 1, optax.apply_updates(state.weights, updates), moments), loss

    return jax.pmap(step, axis_name="devices")


@jax.jit
def psnr(weights: Weights, example: Example) -> jax.Array:
    """Returns the `(n,)` PSNRs against the teacher, estimated on the example's lattice."""
    features = example.features._replace(map=example.features.map.astype(jnp.float32))
    log_change = hdrnet.predict(weights, features, example.power, example.background)
    error = _squared_error(weights.config, log_change, example)
    return 10 * jnp.log10(255**2 / (error + ROUNDING_ERROR))


def _optimizer(recipe: Recipe) -> optax.GradientTransformation:
    rate: optax.ScalarOrSchedule = recipe.learning_rate
    if recipe.schedule == "cosine":
        warmup_steps = recipe.steps // _STEPS_PER_WARMUP_STEP
        rate = optax.warmup_cosine_decay_schedule(
            0.0, recipe.learning_rate, warmup_steps, recipe.steps
        )
    adam = optax.adamw(rate, weight_decay=recipe.weight_decay)
    return optax.chain(optax.clip_by_global_norm(1.0), adam)


def _overstate_teacher(example: Example, strength: float) -> Example:
    """Regression answers too timidly where it is unsure, so the teacher may be overstated."""
    power = example.power[..., None, None]
    gain = power * (example.gain / power) ** strength
    return example._replace(gain=gain, log_curve=strength * example.log_curve)


def _distillation_loss(weights: Weights, example: Example) -> jax.Array:
    log_change = hdrnet.predict(weights, example.features, example.power, example.background)
    # The logarithm makes this the mean PSNR, so that hard photos do not drown out the screens.
    loss = jnp.log(_squared_error(weights.config, log_change, example) + _NEGLIGIBLE_ERROR)
    count = len(weights.config.operator.identity())
    if weights.config.decompose and example.log_curve.shape[-1] == count:
        # A lattice misses thin text and highlights; the curve says what happens to them.
        mismatch = log_change[:, :count].mean((2, 3)) - example.log_curve
        loss += _CURVE_WEIGHT * mismatch.var(-1)
    if most_contrast := design_of(weights.config).most_contrast:
        # Erring towards more contrast than the teacher's shows, and erring towards less does not.
        loss += _EXAGGERATION_WEIGHT * _exaggeration(
            weights.config, log_change, example, most_contrast
        )
    return loss.mean()


def _exaggeration(
    config: Config, log_change: jax.Array, example: Example, most_contrast: float
) -> jax.Array:
    limits = regularizers.Thresholds(most_contrast=most_contrast)
    light, both = jnp.moveaxis(example.linear_rgb, -1, 0), (example.pixels, example.darker)
    luminances = [pixels.luminance for pixels in both]

    def cost(change: jax.Array, power: jax.Array, background: jax.Array) -> jax.Array:
        raw = [_raw_gain(config, change, example, pixels) for pixels in both]
        mean = _mean_gain(config, raw[0], example)
        gain, darker = (gain_grids.normalized(each, mean) for each in raw)
        # Where a bound holds the pixel, it holds the darker copy too.
        gains = [power * each * (_bounded(gain, example) / gain) for each in (gain, darker)]
        return regularizers.exaggeration(limits, light, luminances, gains, power, background + 1e-4)

    return jax.vmap(cost)(log_change, example.power, example.background)


def _direct_loss(weights: Weights, example: Example, display: Display) -> jax.Array:
    """Returns the perceptual loss against the original and a power penalty, with no teacher."""
    log_change = hdrnet.predict(weights, example.features, example.power, example.background)
    original = example.linear_rgb
    perceptual = cvvdp.against(
        display.emitted_nits(original), display.pixels_per_degree, DIRECT_HALVINGS
    )

    def loss(change: jax.Array, power: jax.Array, background: jax.Array) -> jax.Array:
        gain = _bounded(_raw_gain(weights.config, change, example, example.pixels), example)
        mapped = original * clip_gain(power * gain, original.max(-1))[..., None]
        used = display.dynamic_mw(mapped) / (power * display.dynamic_mw(original) + 1e-6)
        seen = display.perceived_nits(mapped, background * display.peak_nits)
        return perceptual(seen) + _EXCESS_POWER_WEIGHT * jax.nn.relu(used - 1) ** 2

    return jax.vmap(loss)(log_change, example.power, example.background).mean()


def _squared_error(config: Config, log_change: jax.Array, example: Example) -> jax.Array:
    """Returns `(n,)` mean squared differences from the teacher, in code values, at equal power."""
    original = jnp.moveaxis(example.linear_rgb, -1, 0)
    brightest = example.linear_rgb.max(-1)

    def error(change: jax.Array, power: jax.Array, taught_gain: jax.Array) -> jax.Array:
        gain = _raw_gain(config, change, example, example.pixels)
        gain = gain_grids.normalized(gain, _mean_gain(config, gain, example))
        gain, taught_gain = (
            clip_gain(power * _bounded(each, example), brightest)
            for each in (gain, taught_gain / power)
        )
        ours = [gain * plane for plane in original]
        if config.affine:
            local = gain_grids.upsample(change[-AFFINE_TERMS:], example.rows, example.columns)
            matrix = 0.3 * local.reshape(3, 4, *gain.shape)
            inputs = [*ours, 0.01 * power]
            ours = [
                jnp.maximum(plane + sum(m * x for m, x in zip(row, inputs, strict=True)), 0.0)
                for plane, row in zip(ours, matrix, strict=True)
            ]
        taught = [taught_gain * plane for plane in original]
        wanted, used = (jnp.mean(each * example.cost) + 1e-9 for each in (taught_gain, gain))
        differences = (
            color.linear_to_srgb(a * (wanted / used)) - color.linear_to_srgb(b)
            for a, b in zip(ours, taught, strict=True)
        )
        return 255**2 / 3 * jnp.mean(sum((d * d for d in differences), jnp.zeros(())))

    return jax.vmap(error)(log_change, example.power, example.gain)


def _raw_gain(
    config: Config, log_change: jax.Array, example: Example, pixels: gain_grids.Decomposed
) -> jax.Array:
    return gain_grids.raw_gain(config.operator, log_change, pixels, example.rows, example.columns)


def _mean_gain(config: Config, gains: jax.Array, example: Example) -> jax.Array:
    return design_of(config).mean_gain(gains, example.cost, example.pixels.luminance)


def _bounded(gain_over_dimming: jax.Array, example: Example) -> jax.Array:
    return jnp.clip(gain_over_dimming, *example.bounds)
