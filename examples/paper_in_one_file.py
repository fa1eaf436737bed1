"""LowPowAR's offline optimisation (sections 3, 4.1 and 4.2) in plain JAX, in the paper's order.

    python examples/paper_in_one_file.py photo.jpg --output=mapped.png --power=0.2 --ratio=30

Search for "Equation 6" to find equation 6. Only the perceptual loss is imported. The lines that
begin with "Tuned:" name the code under lowpowar_jax/_src that computes the same thing faster, and
tests/teacher/test_oracle.py holds that code to the values computed here.

In the shapes, the image is H by W pixels, the anchors are Ha by Wa, and a curve has K segments.
"""

import argparse
import math
import sys
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

import lowpowar_jax as lp

# The display (supplement A and section 5.1).
PEAK_NITS, BLACK_NITS = 360.0, 0.18
PIXELS_PER_DEGREE = 97.2
MILLIWATTS = (231.5384684, 245.6795914, 530.7596369)  # Of a red, a green and a blue panel.
LUMINANCE = (0.2126729, 0.7151522, 0.0721750)  # Of red, green and blue (Rec. 709).

# The operator and its optimisation (section 5.1).
SEGMENTS = 10  # K.
ANCHOR_STRIDE = 128  # Δ, in pixels.
FILTER_SIGMA_SPACE, FILTER_SIGMA_RANGE = 15.0, 0.06  # In pixels, and in luminance.
ANCHOR_SIGMA_SPACE, ANCHOR_SIGMA_RANGE = 0.5, 0.1  # In anchors, and in luminance.
ANCHOR_WINDOW = 5  # A pixel draws on 5 by 5 anchors.
POWER_WEIGHT, SMOOTHNESS_WEIGHT = 1e4, 10.0  # λp and λs.
STAGES = 10  # From full power to none, so ΔP is 10%.
STEPS = 300  # T.
LEARNING_RATE = 1e-2


class Parameters(NamedTuple):
    """The tone-mapping operators, of the anchors (Ha, Wa) or of the pixels (H, W)."""

    slopes: Array  # (..., K): θ, the slopes δ of the base layer's curve.
    detail_weight: Array  # (...): w.


class Image(NamedTuple):
    """The input I, with the parts of f that do not depend on the parameters."""

    linear_rgb: Array  # (H, W, 3), from 0 to 1.
    base: Array  # (H, W).
    detail: Array  # (H, W).
    anchor_weights: Array  # (H, W, Ha, Wa).


# Section 3: the display, the world behind it, and the power.


def display_model(linear_rgb: Array) -> Array:
    """Supplement A: D, the light that the display emits, in cd/m².

    Tuned: light/display.py Display.emitted_nits
    """
    return BLACK_NITS + (PEAK_NITS - BLACK_NITS) * linear_rgb  # (H, W, 3)


def perceived(linear_rgb: Array, background_nits: float) -> Array:
    """Equation 1: the wearer sees the display's light plus the background's mean luminance.

    Tuned: light/display.py Display.perceived_nits
    """
    return display_model(linear_rgb) + background_nits  # (H, W, 3)


def power(linear_rgb: Array) -> Array:
    """Equation 2's P, in milliwatts. That equation asks for the least loss with P ≤ P_t.

    Tuned: light/display.py Display.dynamic_mw
    """
    return jnp.mean(linear_rgb @ jnp.array(MILLIWATTS))  # ()


# Section 4.1: the display mapping f.


def gaussian(distance: Array, sigma: float) -> Array:
    return jnp.exp(-0.5 * (distance / sigma) ** 2)


def decompose(luminance: Array) -> tuple[Array, Array]:
    """Equation 3: the base layer is a bilateral filter of the image, and the detail is the rest.

    Tuned: operators/base_detail.py base_grid
    Tuned: operators/base_detail.py slice_at
    """
    radius = math.ceil(3 * FILTER_SIGMA_SPACE)
    side = 2 * radius + 1
    padded = jnp.pad(luminance, radius)  # (H + side - 1, W + side - 1)
    inside = jnp.pad(jnp.ones_like(luminance), radius)

    def add_neighbour(index: int, sums: Array) -> Array:
        y, x = index // side, index % side
        neighbour = jax.lax.dynamic_slice(padded, (y, x), luminance.shape)  # (H, W)
        weight = jax.lax.dynamic_slice(inside, (y, x), luminance.shape)  # (H, W)
        weight *= gaussian(jnp.hypot(y - radius, x - radius), FILTER_SIGMA_SPACE)
        weight *= gaussian(neighbour - luminance, FILTER_SIGMA_RANGE)
        return sums + jnp.stack([weight * neighbour, weight])  # (2, H, W)

    total, weight = jax.lax.fori_loop(0, side**2, add_neighbour, jnp.zeros((2, *luminance.shape)))
    base = total / weight  # (H, W)
    return base, luminance - base


def map_base(base: Array, slopes: Array) -> Array:
    """Equation 4: each pixel's own monotonic curve, of K straight segments.

    The paper calls δ a slope, so it is multiplied here by the segment's width, 1 / K. Then slopes
    of 1 leave the image unchanged.

    Tuned: operators/piecewise.py Piecewise.split
    """
    k = jnp.arange(SEGMENTS)
    filled = jnp.clip((base[..., None] - k / SEGMENTS) / (1 / SEGMENTS), 0, 1)  # (H, W, K)
    return jnp.sum(slopes / SEGMENTS * filled, axis=-1)  # (H, W)


def map_detail(detail: Array, detail_weight: Array) -> Array:
    """Equation 5: each pixel's own weight on the detail.

    Tuned: operators/piecewise.py Piecewise.apply
    """
    return detail_weight * detail  # (H, W)


def anchor_weights(luminance: Array) -> Array:
    """Equation 6, right: B(p, q) for each pixel p and anchor q, divided by its sum over q.

    Tuned: operators/anchors.py Anchors.weights
    """

    def along(pixels: int) -> tuple[Array, Array]:
        anchors = math.ceil(pixels / ANCHOR_STRIDE)  # They lie at the centres of equal cells.
        q = jnp.arange(anchors) + 0.5  # (anchors,)
        p_down = (jnp.arange(pixels)[:, None] + 0.5) * anchors / pixels  # (pixels, 1)
        is_neighbour = jnp.abs(jnp.floor(p_down) - jnp.floor(q)) <= ANCHOR_WINDOW // 2
        q_up = (q * pixels / anchors).astype(int)  # (anchors,)
        return is_neighbour * gaussian(p_down - q, ANCHOR_SIGMA_SPACE), q_up

    (down, rows), (across, columns) = along(luminance.shape[0]), along(luminance.shape[1])
    in_space = down[:, None, :, None] * across[None, :, None, :]  # (H, W, Ha, Wa): G_s.
    at_anchors = luminance[rows][:, columns]  # (Ha, Wa)
    in_range = gaussian(luminance[..., None, None] - at_anchors, ANCHOR_SIGMA_RANGE)  # G_r.
    weights = in_space * in_range  # (H, W, Ha, Wa)
    return weights / weights.sum((2, 3), keepdims=True)


def upsample(anchors: Parameters, weights: Array) -> Parameters:
    """Equation 6, left: a pixel's parameters are a weighted mean of its anchors'.

    Tuned: operators/anchors.py Anchors.spread
    """
    slopes = jnp.einsum("yxij,ijk->yxk", weights, anchors.slopes)  # (H, W, K)
    detail_weight = jnp.einsum("yxij,ij->yx", weights, anchors.detail_weight)  # (H, W)
    return Parameters(slopes, detail_weight)


def display_mapping(image: Image, anchors: Parameters) -> Array:
    """Equation 7, and with it the whole of f. Only luminance changes.

    Tuned: teacher/problems.py Problem.raw_gain
    Tuned: teacher/rendering.py render
    """
    pixels = upsample(anchors, image.anchor_weights)
    mapped = map_base(image.base, pixels.slopes) + map_detail(image.detail, pixels.detail_weight)
    gain = (mapped + 1e-7) / (image.base + image.detail + 1e-7)  # (H, W)
    gain_at_peak = 1 / jnp.maximum(image.linear_rgb.max(-1), 1e-6)  # (H, W)
    return jnp.clip(gain, 0, gain_at_peak)[..., None] * image.linear_rgb  # (H, W, 3)


def analyse(linear_rgb: Array) -> Image:
    """Works out what stays the same throughout the optimisation.

    Tuned: teacher/problems.py build
    """
    luminance = linear_rgb @ jnp.array(LUMINANCE)  # (H, W)
    return Image(linear_rgb, *decompose(luminance), anchor_weights(luminance))


# Section 4.2: the progressive optimisation. Power is a fraction of the original's.


def power_loss(fraction: Array, target: float) -> Array:
    """Equation 8: nothing within the target, and λp times the whole power above it.

    Tuned: teacher/paper.py power_loss
    """
    return jnp.where(fraction <= target, 0, POWER_WEIGHT * fraction)  # ()


def smoothness_loss(slopes: Array) -> Array:
    """Equation 9: pulls each anchor's curve towards the mean curve. The detail weights are free.

    Tuned: teacher/paper.py smoothness_loss
    """
    mean_curve = slopes.mean((0, 1))  # (K,), from (Ha, Wa, K).
    return SMOOTHNESS_WEIGHT * jnp.sum((slopes - mean_curve) ** 2)  # ()


def reference(previous_rgb: Array, background_nits: float) -> Array:
    """Equation 10: a stage's reference is the previous stage's result, over the background.

    Tuned: teacher/paper.py reference_nits
    """
    return display_model(previous_rgb) + background_nits  # (H, W, 3)


def total_loss(
    anchors: Parameters, image: Image, reference_nits: Array, background_nits: float, target: float
) -> Array:
    """Equation 11. The background is added after the display model, as in equations 1 and 10.

    Tuned: teacher/paper.py total_loss
    """
    mapped = display_mapping(image, anchors)  # (H, W, 3)
    seen_nits = perceived(mapped, background_nits)  # (H, W, 3)
    return (
        lp.cvvdp.loss(seen_nits, reference_nits, PIXELS_PER_DEGREE)  # ColorVideoVDP's 10 - JOD.
        + power_loss(power(mapped) / (power(image.linear_rgb) + 1e-9), target)
        + smoothness_loss(anchors.slopes)
    )


# The paper names no optimiser. Without the clipping, one step of equation 8 would fill Adam's
# second moment, and the perceptual loss would move nothing afterwards.
OPTIMIZER = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(LEARNING_RATE))


@jax.jit
def step(
    anchors: Parameters, state: optax.OptState, *stage: Image | Array | float
) -> tuple[Parameters, optax.OptState]:
    """One iteration of gradient descent. `stage` is the other arguments of `total_loss`."""
    update, state = OPTIMIZER.update(jax.grad(total_loss)(anchors, *stage), state)
    anchors = optax.apply_updates(anchors, update)
    return jax.tree.map(lambda x: jnp.maximum(x, 0), anchors), state  # δ ≥ 0 in equation 4.


def optimize(linear_rgb: Array, final_target: float, background_nits: float) -> Array:
    """Section 4.2.3: lowers the target by ΔP at each stage, and returns the last I_mapped.

    Tuned: teacher/progressive.py solve
    Tuned: teacher/paper.py Paper
    """
    image = analyse(linear_rgb)
    grid = image.anchor_weights.shape[2:]  # Ha, Wa.
    anchors = Parameters(jnp.ones((*grid, SEGMENTS)), jnp.ones(grid))  # They change nothing.
    mapped = linear_rgb  # (H, W, 3)
    tenths = [k / STAGES for k in range(STAGES - 1, 0, -1)]
    for target in [*(tenth for tenth in tenths if tenth > final_target), final_target]:
        reference_nits, state = reference(mapped, background_nits), OPTIMIZER.init(anchors)
        for _ in range(STEPS):
            anchors, state = step(anchors, state, image, reference_nits, background_nits, target)
        mapped = display_mapping(image, anchors)
        print(f"target {target:.0%}: reached {power(mapped) / (power(linear_rgb) + 1e-9):.1%}")
    return mapped


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(description="The LowPowAR paper's optimisation, in one file.")
    parser.add_argument("image", type=Path, nargs="?", help="by default, a bundled photo")
    parser.add_argument("--output", type=Path, required=True, help="a new image file")
    parser.add_argument("--power", type=float, default=0.2, help="P_t, a share of the original's")
    parser.add_argument("--ratio", type=float, default=30, help="FG:BG, peak over background")
    parser.add_argument("--side", type=int, default=256, help="in pixels; the paper has 800")
    flags = parser.parse_args(argv)
    if not (0 < flags.power <= 1 and flags.ratio > 0 and flags.side > 0):
        sys.exit("error: --power must be in (0, 1], and --ratio and --side above 0")
    if flags.output.exists():
        sys.exit(f"error: {flags.output}: exists already")

    codes = lp.read_image(flags.image) if flags.image else lp.sample_image()  # sRGB integers.
    scale = min(flags.side / max(codes.shape[:2]), 1)
    shape = *(math.ceil(scale * side) for side in codes.shape[:2]), 3
    srgb = jax.image.resize(codes / jnp.iinfo(codes.dtype).max, shape, "linear")  # (H, W, 3)
    mapped = optimize(lp.color.srgb_to_linear(srgb), flags.power, PEAK_NITS / flags.ratio)
    lp.write_image(flags.output, jnp.round(255 * lp.color.linear_to_srgb(mapped)).astype("uint8"))


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except lp.InputError as error:
        sys.exit(f"error: {error}")
