"""Maps one image to files that meet the budget when they are read back."""

import dataclasses
import sys
from typing import Any

import numpy as np

from lowpowar_jax._src import local
from lowpowar_jax._src.cli import jobs, report
from lowpowar_jax._src.cli.background import Background
from lowpowar_jax._src.cli.preparation import Preparation
from lowpowar_jax._src.cli.settings import Settings
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, fitting, images
from lowpowar_jax._src.light.display import Display
from lowpowar_jax._src.mapping import checks, least_power
from lowpowar_jax._src.mapping.tone_map import Result, tone_map
from lowpowar_jax._src.render import renderer

_QUICK_METHODS = ("network", "uniform")
_MAX_ENCODINGS = 12
_FIRST_ENCODING_MARGIN = 5e-4  # Of the power. It doubles with each encoding that is over budget.


def run(image: np.ndarray, job: jobs.Job, settings: Settings, background: Background) -> None:
    """Writes a file, and perhaps a frame and a preview, for each power, and reports them."""
    display, suffix = settings.display, job.output.suffix
    preparation = Preparation(settings)
    original = preparation.apply(image)
    if settings.method not in _QUICK_METHODS:
        print(f"{job.source}: running {settings.method} (a first run compiles)", file=sys.stderr)
    storable = original if images.holds_16_bits(suffix) else fitting.to_bytes(original)
    nits = float(np.float32(background.luminance_at(0)))
    cap_mw = settings.dynamic_cap_mw
    options: dict[str, Any] = {
        "power_mw": settings.power_mw,
        "background_nits": background.mean_at(0),
        "method": settings.method,
        "display": display,
        "weights": settings.weights,
        "restore_color": settings.restore_color,
        "importance": preparation.importance_for(image),
        "optics": settings.optics,
    }

    def original_mw_of(result: Result) -> float:
        if storable is original and result.power:
            return result.dynamic_mw / result.power
        return renderer.dynamic_mw(original, display)

    def encode(result: Result, share: float) -> tuple[Result, bytes, float]:
        budget_mw = min(share * original_mw_of(result), cap_mw)
        sent = result if storable is original else _dim_to_budget(result, budget_mw, display)
        return sent, *_encode_in_budget(sent, budget_mw, display, str(job.output), suffix)

    def score_file(share: float) -> tuple[float, float]:
        """The file is scored as it reads back, since compression changes the score."""
        result = tone_map(storable, share, **options)
        _, content, _ = encode(result, share)
        return score(images.decode(content, str(job.output))), result.power

    shares = [
        checks.resolve_auto(power, nits, settings.reference_ratio_at(power), display)
        for power in settings.powers
    ]
    if settings.target_jod is not None:
        score = least_power.scorer(original, settings.metric_version, options)
        with local.naming(job.source):
            shares[0], jod = least_power.search(score_file, settings.target_jod)
    results = tone_map(storable, shares, **options)
    original_mw = original_mw_of(results[0])
    for power, share, result in zip(settings.powers, shares, results, strict=True):
        named = job.at_power(power, settings.powers)
        sent, content, used_mw = encode(result, share)
        atomic.write(named.output, content)
        if display.brightness_control:  # The panel is sent the frame, and not this file.
            used_mw = sent.dynamic_mw
        sent = dataclasses.replace(
            sent,
            power=used_mw / (original_mw or 1),
            dynamic_mw=used_mw,
            total_mw=used_mw + display.static_mw,
        )
        figures: report.Figures = {
            "target": min(share, cap_mw / original_mw) if original_mw else share,
            "power": sent.power,
            "dynamic_mw": sent.dynamic_mw,
            "total_mw": sent.total_mw,
            "original_total_mw": original_mw + display.static_mw,
            "background_nits": nits,
            "brightness": sent.brightness,
        }
        if settings.target_jod is not None:
            figures["jod"] = jod
        if named.frame and named.frame.suffix.lower() == ".bmp":
            atomic.write(named.frame, images.encode_one_bit_bmp(sent.frame > 0))
        elif named.frame:
            atomic.write(named.frame, images.encode(settings.stored_values(sent.frame), ".png"))
        if named.preview:
            from lowpowar_jax._src.cli import preview  # Pillow is slow to import.

            images.write(named.preview, preview.draw_image(original, sent, settings, background))
        report.print_result(named, figures, settings, preparation.page_mw)


def _dim_to_budget(result: Result, budget_mw: float, display: Display) -> Result:
    """Takes back any light that rounding the input to 8 bits has added."""
    excess = result.dynamic_mw / (renderer.SAFETY * budget_mw) if result.dynamic_mw else 0.0
    if excess <= 1:
        return result
    dimmed = tone_map(result.image, 1 / excess, method="uniform", display=display)
    if not display.brightness_control:
        return dimmed
    brightness, dynamic_mw = result.brightness / excess, result.dynamic_mw / excess
    return dataclasses.replace(
        dimmed, frame=result.frame, brightness=brightness, dynamic_mw=dynamic_mw
    )


def _encode_in_budget(
    result: Result, budget_mw: float, display: Display, name: str, suffix: str
) -> tuple[bytes, float]:
    """Returns a file's content and its power, dimming further if the format adds light."""
    if not images.is_lossy(suffix):
        return images.encode(result.image, suffix), result.dynamic_mw
    share, dimmed = 1.0, result
    for attempt in range(_MAX_ENCODINGS):
        content = images.encode(dimmed.image, suffix)
        used_mw = renderer.dynamic_mw(images.decode(content, name), display)
        if used_mw <= renderer.SAFETY * budget_mw:
            return content, used_mw
        share *= budget_mw / used_mw * max(1 - _FIRST_ENCODING_MARGIN * 2**attempt, 1e-3)
        dimmed = tone_map(result.image, max(share, 1e-9), method="uniform", display=display)
    raise InputError(f"{name}: this format cannot stay within the budget; use .png")
