"""Scores every version of ColorVideoVDP against the people of two published studies.

    python experiments/check_with_people.py --studies=people

Nothing is fitted. docs/people.md says where the studies' files are, and reads the results.
"""

import contextlib
import csv
import functools
import math
import operator
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np
import pages
from absl import flags
from scipy import optimize, stats

import lowpowar_jax as lp
from lowpowar_jax._src import local
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import summary
from lowpowar_jax._src.evaluation.summary import Table
from lowpowar_jax._src.light import coding, color
from lowpowar_jax._src.metrics import perceived_contrast
from lowpowar_jax._src.metrics.vision import calibration, contrasts

_STUDIES = flags.DEFINE_string("studies", None, "Holds pea-pods/ and kim2025/.", required=True)
_VERSIONS = flags.DEFINE_list(
    "metric_version", list(calibration.NAMES), "Names or parameter files."
)
_PAGE = flags.DEFINE_string("page", None, "A page whose tables to replace, as docs/people.md.")

# PEA-PODs' files do not describe the headset, so these are assumed.
_HEADSET = lp.Display(peak_nits=100.0, black_nits=0.1, pixels_per_degree=22.0)
_UNTOUCHED_DEGREES, _FIELD_OF_VIEW_DEGREES = 10.0, 100.0
_TECHNIQUES = {
    "UniformDimming": "Uniform dimming",
    "LuminanceClipping": "Clipping",
    "BrightnessRolloff": "Roll-off",
}

_KIM_PIXELS_PER_DEGREE, _KIM_REFERENCE_BACKGROUND_NITS = 93.0, 100.0
_PEAKS_NITS = np.geomspace(0.3, 1000, 8)
_DIRECTIONS = ("Black and white", "Red and green", "Yellow and violet")
_GRATING_PIXELS = 186  # Two degrees, which is assumed.
_CONTRAST_MULTIPLES = np.geomspace(1 / 4, 16, 13)
_LOG_TOLERANCE = 0.01
_call = jax.jit(operator.call)  # Outside `jit`, light under 1 cd/m² would get a warning.


def main(_: list[str]) -> None:
    for version in _VERSIONS.value:
        calibration.load(version, "--metric_version")
    pea_pods, kim = Path(_STUDIES.value, "pea-pods"), Path(_STUDIES.value, "kim2025")
    for name, measure in {
        "pea-pods": functools.partial(_ratings, pea_pods),
        "gratings": functools.partial(_grating_matches, kim),
        "peaks": functools.partial(_peak_matches, kim),
    }.items():
        print(table := summary.table(*measure()), end="\n\n", flush=True)
        if _PAGE.value:
            pages.replace_table(_PAGE.value, name, table)


def _ratings(folder: Path) -> Table:
    """PEA-PODs: the JOD that people took off for each way of saving power, and each model's."""
    rated = {row["condition"]: row for row in _read(folder / "pwcmp_JOD.csv")}
    chosen = [(name.split("_")[0], row) for name, row in rated.items()]
    chosen = [(name, row) for each in _TECHNIQUES for name, row in chosen if name == each]
    people = np.array([float(row["jod"]) for _, row in chosen]) - float(rated["Reference_0"]["jod"])
    if not (scenes := sorted(folder.glob("*.png"))):
        raise lp.InputError(f"{folder}: has no images")
    conditions = [(name, float(row["alpha"])) for name, row in chosen]
    models = np.mean([list(_scores(_light(path), conditions)) for path in scenes], 0)
    lines = [
        [f"{_TECHNIQUES[name]}, {strength:g}", *(f"{x:z.2f}" for x in (rating, *scores))]
        for (name, strength), rating, scores in zip(conditions, people, models.T, strict=True)
    ]
    ranks = [stats.spearmanr(people, scores) for scores in models]
    lines.append(["Rank correlation (p)", "", *(f"{r:.2f} ({p:.2f})" for r, p in ranks)])
    lines.append(["RMS error in JOD", "", *(f"{_rms(x - people):.2f}" for x in models[:-1]), "–"])
    return ["Technique and strength", "People", *_VERSIONS.value, "Perceived contrast"], lines


def _scores(light: np.ndarray, conditions: list[tuple[str, float]]) -> Iterator[list[float]]:
    """Yields each model's change of score in every condition. Perceived contrast is last."""
    reference, ppd = _HEADSET.emitted_nits(light), _HEADSET.pixels_per_degree
    tests = [_HEADSET.emitted_nits(light * _gain(light, *each)) for each in conditions]
    for version in _VERSIONS.value:
        loss = lp.cvvdp.against(reference, ppd, version=version)
        yield [-float(loss(test)) for test in tests]
    yield [-float(_contrast_error(test, reference)) for test in tests]


@jax.jit
def _contrast_error(test: jax.Array, reference: jax.Array) -> jax.Array:
    error = perceived_contrast.against(color.luminance(reference), _HEADSET.pixels_per_degree)
    return error(color.luminance(test), 0.0)


def _gain(light: np.ndarray, technique: str, strength: float) -> np.ndarray:
    """Returns a technique's factor on linear light, for an eye on the centre."""
    if technique == "UniformDimming":
        gain = np.array(1 - strength)
    elif technique == "LuminanceClipping":
        gain = (1 - strength) / np.maximum(light @ color.REC709, 1 - strength)
    else:
        down, across = (np.arange(side) - (side - 1) / 2 for side in light.shape[:2])
        degrees = np.hypot(down[:, None], across) / _HEADSET.pixels_per_degree
        outside = np.maximum(degrees - _UNTOUCHED_DEGREES, 0)
        gain = (1 - strength) ** ((2 * outside / _FIELD_OF_VIEW_DEGREES) ** 2)
    return gain[..., None].astype(np.float32)


def _peak_matches(folder: Path) -> Table:
    """Kim et al., experiment 3: the peak over a dim background that matches a bright reference."""
    settings: dict[tuple[float, float], list[float]] = {}
    for row in _read(folder / "exp3_raw_data.csv"):
        with contextlib.suppress(ValueError):  # Three cells of the published file are corrupt.
            if row["image"] == "mushroom":
                condition = float(row["Y_fg_ref"]), float(row["Y_bg"])
                settings.setdefault(condition, []).append(float(row["Y_fg"]))
    light, conditions = _light(folder / "mushroom.png"), sorted(settings)

    def match(version: str, peak: float, background: float) -> float:
        reference = peak * light + _KIM_REFERENCE_BACKGROUND_NITS
        return _best_match(reference, lambda x: x * light + background, _PEAKS_NITS, version)

    people = np.array([stats.gmean(settings[each]) for each in conditions])
    models = np.array([[match(x, *each) for each in conditions] for x in _VERSIONS.value])
    lines = [
        [f"{peak:g}", f"{background:g}", *(f"{x:.1f}" for x in peaks)]
        for (peak, background), *peaks in zip(conditions, people, *models, strict=True)
    ]
    errors = [f"{_rms(np.log10(peaks / people)):.2f}" for peaks in models]
    lines.append(["RMS error in log10", "", "", *errors])
    return ["Reference's peak", "Background", "People", *_VERSIONS.value], lines


def _grating_matches(folder: Path) -> Table:
    """Kim et al., experiment 2: the contrast in the dark that matches one under added light."""
    rows = _read(folder / "exp2_average_data.csv")

    def column(name: str) -> np.ndarray:
        return np.array([float(row[name]) for row in rows])

    def match(version: str, row: dict[str, str]) -> float:
        grating = functools.partial(_grating, int(row["col_direction"]) - 1, float(row["cpd"]))
        contrast, nits = float(row["c_phys"]), float(row["Y_test"])
        reference = float(row["Y_sum"]) * grating(contrast)
        candidates = contrast * _CONTRAST_MULTIPLES
        return _best_match(reference, lambda x: nits * grating(x), candidates, version)

    people, left = 10 ** column("mean_log_c_phys_meas"), column("c_phys")
    models = np.array([[match(version, row) for row in rows] for version in _VERSIONS.value])
    lines = []
    for direction, name in enumerate(_DIRECTIONS, 1):
        own = column("col_direction") == direction
        kept = [stats.gmean((x / column("c_base"))[own]) for x in (left, people, *models)]
        lines.append([name, str(own.sum()), *(f"{share:.0%}" for share in kept)])
    errors = [f"{_rms(np.log10(x / people)):.2f}" for x in (left, *models)]
    lines.append(["RMS error in log10", "", errors[0], "", *errors[1:]])
    return ["Grating", "Conditions", "Left physically", "People", *_VERSIONS.value], lines


def _grating(direction: int, cycles_per_degree: float, contrast: float) -> np.ndarray:
    """Returns linear RGB around a grey of 1, which varies along one of the metric's channels."""
    grey = contrasts.RGB_TO_DKL.sum(1)
    swing = np.linalg.solve(contrasts.RGB_TO_DKL, grey[0] * np.eye(3)[direction])
    degrees = np.arange(_GRATING_PIXELS) / _KIM_PIXELS_PER_DEGREE
    wave = np.sin(2 * np.pi * cycles_per_degree * degrees)[:, None]
    return np.tile(1 + contrast * wave * swing, (_GRATING_PIXELS, 1, 1)).astype(np.float32)


def _best_match(
    reference: np.ndarray,
    stimulus: Callable[[float], np.ndarray],
    candidates: np.ndarray,
    version: str,
) -> float:
    """Returns the setting that scores best: the best candidate, refined between its neighbours."""
    loss = lp.cvvdp.against(reference, _KIM_PIXELS_PER_DEGREE, version=version)

    def at(log_setting: float) -> float:
        return float(_call(loss, stimulus(math.pow(10, log_setting))))

    logs = np.log10(candidates)
    best = int(np.argmin([at(each) for each in logs]))
    around = logs[max(best - 1, 0) : best + 2][[0, -1]]
    return 10 ** optimize.minimize_scalar(at, bounds=around, options={"xatol": _LOG_TOLERANCE}).x


def _read(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(local.read_text(str(path)).splitlines(), skipinitialspace=True))


def _light(path: Path) -> np.ndarray:
    return coding.decode_on_host(lp.read_image(path))


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors**2)))


if __name__ == "__main__":
    launch(main)
