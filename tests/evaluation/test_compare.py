import shutil
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image, ImageOps

import lowpowar_jax as lp
from lowpowar_jax import evaluation
from lowpowar_jax._src.evaluation import contenders, outputs
from lowpowar_jax._src.formats import student_weights, tables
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
    assert len(tables.read_csv(found.report.with_name("results.csv"))) == len(found.rows) == 8
    assert "half used 50% of its budget" in found.report.read_text()
    assert r"| 30 | <b>\| |" in repr(found) and "<b>" not in found._repr_html_()
    assert jax.config.values == settings and "10/10" in capsys.readouterr().err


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
    restored = outputs.finish(mine, PHOTO, 0.2, 30, 1.0, lp.Display()).image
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
        expected = artefacts.measure(original, dimmed.image, dimmed.power, ratio=row["ratio"])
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
        found = contenders.labelled(["network", "optimize", dimming(1), "uniform"])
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


def test_parts_without_the_newer_measures_are_kept_and_said_to_lack_them(
    compare, tmp_path, monkeypatch
):
    monkeypatch.setattr(contenders, "__version__", "0.2.0")
    data = Path(__file__).parents[1] / "data"
    shutil.copytree(data / "evaluation_0.2.0", tmp_path / "out")
    found = compare(images=[data / "formats_v1" / "comparisons" / "in", PHOTO])
    stored, added = found.rows
    assert stored["jod"] == pytest.approx(7.003, abs=0.005)
    assert "blown" not in stored and "blown" in added
    assert "uniform has 1 cases from a version that did not" in found.report.read_text()
    header, _, line = (text.split(" | ") for text in repr(found).splitlines()[:3])
    assert line[header.index("worst blown")] == "–"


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
        ({"metrics": "ssim"}, "metrics: ssim"),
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
