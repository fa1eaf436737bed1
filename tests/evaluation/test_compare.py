import dataclasses
import html
import shutil
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image, ImageOps
from study import sheets

import lowpowar_jax as lp
from lowpowar_jax import evaluation
from lowpowar_jax._src.evaluation import contenders, results
from lowpowar_jax._src.formats import student_weights
from lowpowar_jax._src.metrics import artefacts
from lowpowar_jax.teacher import Optimize
from tests import truth

PHOTO = np.asarray(Image.fromarray(lp.sample_image()).resize((32, 32)))
IMAGES = {"photo": PHOTO, "turned": PHOTO[::-1] // 2}


@pytest.fixture
def compare(tmp_path):
    def run(methods=(), images=IMAGES, output=tmp_path / "out", **options):
        options = {"side": 32, "ratios": 30, "powers": 0.2} | options
        return evaluation.compare(images, output, methods, **options)

    return run


def column(found, method, name):
    return [row[name] for row in found.rows if row["method"] == method]


def dimming(share):
    return lambda image, power, _: lp.tone_map(image, share * power, method="uniform").image


def test_values_are_methods_and_uniform_dimming_is_always_there(compare, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    settings = dict(jax.config.values)
    found = compare({"named": "network", "<b>|": lp.load_weights(), "half": dimming(0.5)})
    assert [row["method"] for row in found.rows[::2]] == ["uniform", "named", "<b>|", "half"]
    assert column(found, "named", "jod") == column(found, "<b>|", "jod")
    gains = np.subtract(column(found, "named", "jod"), column(found, "uniform", "jod"))
    assert column(found, "named", "gain") == pytest.approx(gains)
    assert max(column(found, "half", "gain") + column(found, "half", "contrast_gain")) < 0
    assert len(sheets.read_csv(found.report.with_name("results.csv"))) == len(found.rows) == 8
    assert "half used 50% of its budget" in found.report.read_text()
    assert r"| 30 | <b>\| |" in repr(found) and "<b>" not in found._repr_html_()
    progress = capsys.readouterr().err
    assert progress.index("compiling and timing named") < progress.index("10/10")
    assert jax.config.values == settings


def test_each_version_of_the_metric_has_a_column_and_parts_of_its_own(compare):
    both = compare(["network"], metrics="jod", metric_version=["0.5.7", "tm"])
    for name, version in (("jod", "0.5.7"), ("jod_tm", "tm")):
        alone = compare(["network"], metrics="jod", metric_version=version)
        assert column(alone, "network", "jod") == column(both, "network", name)
    dimmed = lp.tone_map(PHOTO, 0.2, method="uniform").image
    seen, original = (0.18 + 359.82 * truth.light(x) for x in (dimmed, PHOTO))
    expected = lp.cvvdp.jod(seen + 12, original, version="tm")
    assert column(both, "uniform", "jod_tm")[0] == pytest.approx(float(expected), abs=1e-4)
    assert [row["metric"] for row in both.gains] == ["jod", "jod_tm"]
    assert "jod_tm_saved" in both.savings[0] and "tm for jod" in alone.report.read_text()


def test_gains_are_paired_by_case_and_resampled_by_image(compare):
    found = compare({"half": dimming(0.5)}, backgrounds=["flat", "pink_noise"])
    stored = sheets.read_csv(found.report.with_name("gains.csv"))
    assert stored == [{name: str(cell) for name, cell in row.items()} for row in found.gains]
    signs = {"jod": 1, "contrast_error": -1, "psnr": 1}
    for row, (metric, sign) in zip(found.gains, signs.items(), strict=True):
        by_case = np.subtract(column(found, "half", metric), column(found, "uniform", metric))
        by_image = sign * by_case.reshape(2, 2).mean(1)
        assert (row["method"], row["metric"], row["images"]) == ("half", metric, 2)
        assert (row["ratio"], row["power"], row["baseline"]) == (30, 0.2, "uniform")
        assert row["mean"] == pytest.approx(by_image.mean())
        assert (row["low"], row["high"]) == pytest.approx(results.interval(by_image))
    assert f"({row['low']:+.3f} to {row['high']:+.3f})" in repr(found)
    for name in "results.csv", "gains.csv", "savings.csv":
        assert f'href="{name}"' in found.report.read_text()


@pytest.mark.parametrize(
    ("methods", "baseline", "label"),
    [
        ({"half": dimming(0.5)}, "half", "half"),
        ([], "network", "network"),
        ([], dimming(0.5), "<lambda>"),
        ([], "uniform+color", "uniform+color"),
    ],
)
def test_any_method_can_be_the_baseline(compare, methods, baseline, label):
    found = compare(methods, baseline=baseline, metrics="jod", restore_color=1)
    expected = np.subtract(column(found, "uniform", "jod"), column(found, label, "jod"))
    assert column(found, "uniform", "gain") == pytest.approx(expected) and expected.all()
    assert column(found, label, "gain") == [0, 0]
    assert {row["baseline"] for row in found.gains} == {label}
    assert label not in {row["method"] for row in found.gains + found.savings}
    assert f"Gain over {html.escape(label)}<" in found.report.read_text()


def test_a_users_metric_gets_the_light_and_decides_like_ours(compare):
    def jod(seen_nits, reference_nits, pixels_per_degree):
        assert threading.current_thread() is threading.main_thread()
        return lp.cvvdp.jod(seen_nits, reference_nits, pixels_per_degree)

    found = compare({"less": dimming(0.9)}, metrics={"mine": jod})
    assert column(found, "less", "mine") == pytest.approx(column(found, "less", "jod"), abs=1e-3)
    gains = {row["metric"]: row["mean"] for row in found.gains}
    assert list(gains) == ["jod", "contrast_error", "psnr", "mine"]
    assert gains["mine"] == pytest.approx(gains["jod"], abs=1e-3)
    (saving,) = found.savings
    assert saving["mine_baseline_power"] == pytest.approx(saving["baseline_power"], abs=1e-3)


def test_a_users_metric_is_measured_again_when_it_changes(compare):
    def gain(factor):
        def light(seen_nits, *_):
            return factor * seen_nits.mean()

        found = compare({"half": dimming(0.5)}, metrics=[light])
        assert "uniform dimming in light" in found.report.read_text() and "jod" not in found.rows[0]
        return found.gains[0]["mean"]

    lost_nits = 0.1 * 359.82 * np.mean([truth.light(image) for image in IMAGES.values()])
    assert (gain(1), gain(-2)) == pytest.approx((-lost_nits, 2 * lost_nits), rel=0.02)


@pytest.mark.parametrize(
    ("metric", "cause"),
    [
        (lambda *_: 1 / 0, r"metrics: mine: failed at line \d+ of .*ZeroDivisionError"),
        (lambda seen, *_: seen, r"one finite number, not an array of shape \(32, 32, 3\)"),
        (lambda *_: None, "one finite number, not None"),
        (lambda *_: np.nan, "one finite number, not nan"),
    ],
)
def test_a_failing_metric_is_named(compare, metric, cause):
    with pytest.raises(lp.InputError, match=cause):
        compare(metrics={"mine": metric})


def test_a_black_image_has_a_report(compare):
    found = compare({"half": dimming(0.5)}, images=0 * PHOTO, powers=[0.2, 0.4])
    assert [row["mean"] for row in found.gains] == [0] * 6
    assert "no method clearly beats" in found.report.read_text()


def test_one_budget_is_enough_for_savings_by_both_measures(compare):
    # This function is uniform dimming, so it needs what it uses, and saves nothing.
    (saving,) = compare({"less": dimming(0.92)}, PHOTO).savings
    assert saving["power_used"] == pytest.approx(0.184, abs=0.002)
    for prefix in "", "contrast_":
        assert saving[f"{prefix}baseline_power"] == pytest.approx(0.184, abs=0.008)
        assert saving[f"{prefix}saved_total"] == pytest.approx(0, abs=0.002)


def test_colour_is_restored_for_every_method_within_its_power(compare):
    found = compare({"mine": dimming(1), "greedy": lambda image, *_: image}, restore_color=[0, 1])
    labels = list(dict.fromkeys(row["method"] for row in found.rows))
    assert labels == ["uniform", "mine", "greedy", "uniform+color", "mine+color", "greedy+color"]
    for label in labels[3:]:
        for name in "jod", "faded":
            expected = column(found, "uniform+color", name)
            assert column(found, label, name) == pytest.approx(expected, abs=0.03)
        assert max(column(found, label, "faded")) < 0.9
    # A function's output is rounded before its colour is restored, and again after.
    assert max(column(found, "uniform+color", "hue")) < 1.5
    assert max(column(found, "mine+color", "hue")) < 4
    assert all(0.195 < row["power_used"] <= 0.2 for row in found.rows)
    assert column(found, "greedy", "dimmed") == pytest.approx([0.8, 0.8])
    report = found.report.read_text()
    assert "greedy was over budget in 2 of 2 cases" in report and "mine was over" not in report
    assert {row["method"] for row in compare(restore_color=0.5).rows} == {
        "uniform",
        "uniform+color0.5",
    }


def test_a_function_keeps_its_own_gains_when_its_colour_is_restored():
    mine = lp.tone_map(PHOTO, 0.2, method="uniform").image
    mine[16:] //= 2
    restored = contenders.finish(mine, PHOTO, 0.2, 30, 1.0, lp.Display()).image
    halves = [truth.light(x).reshape(2, -1).mean(1) for x in (mine, restored)]
    assert halves[1] == pytest.approx(halves[0], rel=0.1)


def test_each_case_has_its_own_artefacts_and_the_picture_a_real_scene(compare):
    scene = np.full((8, 8, 3), (0, 0, 255), np.uint8)
    behind = {"sky": scene, "flat": "flat"}
    original = np.pad(PHOTO[:20], [(0, 12), (0, 0), (0, 0)])
    found = compare(images=original, ratios=[30, 3], backgrounds=behind)
    dimmed = lp.tone_map(original, 0.2, method="uniform")
    assert len({row["jod"] for row in found.rows}) == 4
    for row in found.rows:
        expected = artefacts.Reference(original).measure(
            dimmed.image, dimmed.power, ratio=row["ratio"]
        )
        assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-3)
        assert row["total_mw"] == pytest.approx(dimmed.total_mw)
    red, _, blue = lp.read_image(found.report.with_name("pictures_1.png"))[-1, 270]
    assert red < 20 and blue == 255


@pytest.mark.parametrize("fill", [False, True])
def test_images_are_padded_or_cropped(compare, tmp_path, fill):
    tall = Image.fromarray(PHOTO).resize((32, 64))
    compare(images={"tall": np.asarray(tall) / 255}, fill=fill, originals=True)
    lanczos = Image.Resampling.LANCZOS
    crop = ImageOps.fit(tall, (32, 32), lanczos, centering=(0.5, 1 / 3))
    expected = crop if fill else ImageOps.pad(tall, (32, 32), lanczos)
    np.testing.assert_array_equal(lp.read_image(tmp_path / "out/originals/tall.png"), expected)


def test_a_display_with_its_own_power_model_is_taken(compare):
    display = lp.Display(power_model=lambda red, green, blue: 100 * (red + green + blue))
    (row,) = compare(images=PHOTO, display=display, metrics=[]).rows
    full_mw = 300 * truth.light(PHOTO).mean()
    assert row["total_mw"] == pytest.approx(display.static_mw + 0.2 * full_mw, abs=0.2)


def test_a_users_own_kind_of_panel_is_taken_and_its_changes_are_noticed(compare):
    @dataclasses.dataclass(frozen=True)
    class Filtered(lp.Panel):
        full_mw: float

        def milliwatts(self, linear_rgb):
            return self.full_mw * sum(linear_rgb) / 3

    for full_mw in 300, 150:
        display = lp.Display(panel=Filtered(full_mw), static_mw=0)
        found = compare(images=PHOTO, display=display, metrics=[])
        expected = 0.2 * full_mw * truth.light(PHOTO).mean()
        assert found.rows[0]["total_mw"] == pytest.approx(expected, rel=0.01)
    assert "<dd>filtered</dd>" in found.report.read_text()


def test_other_images_and_budgets_compile_nothing(compare, tmp_path, compilations):
    compare()
    compilations.clear()
    compare(images=PHOTO.transpose(1, 0, 2), output=tmp_path / "other", powers=0.3, ratios=5)
    assert not compilations


def test_a_function_resumes_until_it_is_redefined(compare):
    calls, cell = [], "def mine(image, *_):\n  calls.append(thread())\n  return image // divisor"
    notebook = {"calls": calls, "divisor": 3, "thread": threading.get_ident}

    def run(code):
        exec(code, notebook)
        before = len(calls)
        return column(compare([notebook["mine"]]), "mine", "jod"), len(calls) - before

    first, count = run(cell)
    assert count and run(f"\n# Moved down.\n{cell}") == (first, 0)
    assert run("divisor = 4")[0] != first
    assert run(cell.replace("divisor", "5"))[0] != first
    assert set(calls) == {threading.get_ident()}


def test_an_interrupted_run_keeps_its_finished_parts(compare):
    calls = []

    def tiring(image, *_):
        calls.append(image.max())
        if len(calls) == 4:  # After two for the timing, and the first image.
            raise KeyboardInterrupt
        return image // 3

    with pytest.raises(KeyboardInterrupt):
        compare([tiring])
    assert len(compare([tiring]).rows) == 4
    assert calls[4:] == [IMAGES["turned"].max()]


def test_new_shipped_weights_and_solver_defaults_are_noticed(monkeypatch):
    def parts():
        found = contenders.by_label(["network", "optimize", dimming(1), "uniform"])
        return np.array([each.our_part() for each in found.values()])

    before, halved = parts(), jax.tree.map(lambda x: np.asarray(x) / 2, lp.load_weights())
    with monkeypatch.context() as patch:
        patch.setattr(student_weights, "_shipped", lambda: halved)
        assert list(parts() != before) == [True, False, True, False]
    monkeypatch.setitem(Optimize.__init__.__kwdefaults__, "pull", 0.123)
    assert Optimize().pull == 0.123
    assert list(parts() != before) == [False, True, True, False]


def test_a_folder_of_the_release_is_recomputed(compare, tmp_path):
    stored = Path(__file__).parents[1] / "data" / "formats_v1" / "comparisons"
    shutil.copytree(stored / "evaluation", tmp_path / "out")
    (row,) = compare(images=stored / "in").rows
    assert row["jod"] == pytest.approx(7.003, abs=0.005) and "harsh" in row


def test_parts_of_another_version_are_measured_again(compare, tmp_path):
    data = Path(__file__).parents[1] / "data"
    shutil.copytree(data / "evaluation_0.2.0", tmp_path / "out")
    (row,) = compare(images=data / "formats_v1" / "comparisons" / "in").rows
    assert row["jod"] == pytest.approx(7.003, abs=0.005) and "blown" in row


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": ["netwrk"]}, "methods: .*did you mean network"),
        ({"methods": {"a": 3}}, "methods: int is not"),
        ({"methods": {1: "uniform"}}, "methods: each needs a label"),
        ({"methods": ["a=uniform", "a=network"]}, "two are labelled a"),
        ({"methods": ["a=missing.py:f"]}, "missing.py:f is not"),
        ({"methods": [Path(__file__).parent]}, "ratio30_power20.photo.png: no such file"),
        ({"methods": {"uniform+color": "eai"}, "restore_color": [0, 1]}, "label .* is taken"),
        ({"restore_color": 2}, "restore_color"),
        ({"powers": [20]}, "powers"),
        ({"powers": "0.2"}, "powers"),
        ({"ratios": []}, "ratios"),
        ({"ratios": np.nan}, "ratios"),
        ({"side": 32.5}, "side"),
        ({"backgrounds_per_image": 0}, "backgrounds_per_image"),
        ({"metric_version": "0.6"}, "metric_version: 0.6 is not"),
        ({"metric_version": ["0.5.7", "tm", "tm"]}, "two columns would be called jod_tm"),
        ({"metric_version": "tm", "metrics": "psnr"}, "jod among the metrics"),
        ({"metrics": "ssim"}, "metrics: ssim"),
        ({"metrics": {"psnr": len}}, "psnr would clash"),
        ({"metrics": {"my_gain": len}}, "my_gain would clash"),
        ({"metrics": {"mine": "jod"}}, "jod cannot be renamed"),
        ({"baseline": "netwrk"}, "baseline: .*did you mean network"),
        ({"methods": [dimming(1)], "baseline": dimming(0.5)}, "baseline: .* is labelled <lambda>"),
        ({"metrics": "milo"}, "milo_weights"),
        ({"backgrounds": [0 * PHOTO]}, "is black"),
        ({"images": "no/such/folder"}, "no.such.folder"),
        ({"images": [PHOTO[..., 0]]}, "images must have shape"),
        ({"images": {"../a": PHOTO}, "originals": True}, "cannot be a file's name"),
        ({"images": {"a.jpg": PHOTO, "a.png": PHOTO}, "originals": True}, "would both be a.png"),
        ({"output": None}, "output"),
        ({"display": []}, "displays needs"),
        ({"display": ["paper", "lcos"]}, "lcos"),
        ({"display": ["paper", "paper"]}, "two are labelled paper"),
        ({"display": {"../up": "paper"}}, "cannot name a folder"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(compare, tmp_path, options, cause):
    with pytest.raises(lp.InputError, match=cause):
        compare(**options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda image, *_: 1 / 0, r"on photo: failed at line \d+ of .*ZeroDivisionError"),
        (lambda image, *_: sys.exit(1), "SystemExit"),
        (lambda image: image, "takes 1 positional argument"),
        (lambda image, *_: 1.0 * image, r"must lie in \[0, 1\]"),
    ],
)
def test_a_failing_function_is_named(compare, function, cause):
    with pytest.raises(lp.InputError, match=cause):
        compare([function])


def test_originals_are_not_written_over_inputs(compare, tmp_path):
    (path := tmp_path / "out" / "originals" / "a.png").parent.mkdir(parents=True)
    Image.fromarray(PHOTO[:9]).save(path)
    with pytest.raises(lp.InputError, match="over the input"):
        compare(images=path.parent, originals=True)
    assert lp.read_image(path).shape == (9, 32, 3)
