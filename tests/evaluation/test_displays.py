"""Comparisons on each kind of panel."""

import numpy as np
import pytest
from PIL import Image
from study import sheets

import lowpowar_jax as lp
from lowpowar_jax._src.evaluation import contenders
from tests import truth

PHOTO = np.asarray(Image.fromarray(lp.sample_image()).resize((32, 32)))
DISPLAYS = ["paper", "lcos_600", "green_microled"]
GREEN = lp.display.PRESETS["green_microled"]


def compare(output, display):
    setting = {"side": 32, "ratios": 12, "powers": 0.3, "metrics": ["jod", "artefacts"]}
    return lp.evaluation.compare(PHOTO, output, display=display, **setting)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return compare(tmp_path_factory.mktemp("panels"), DISPLAYS)


def test_each_panel_has_its_baselines_and_its_own_report(found):
    rows = sheets.read_csv(found.report.with_name("results.csv"))
    assert [(row["panel"], row["method"]) for row in rows if row["method"] != "network"] == [
        ("emissive", "uniform"),
        ("backlit", "uniform"),
        ("backlit", "brighten"),
        ("monochrome", "uniform"),
        ("monochrome", "rounding"),
    ]
    assert all(0.29 < float(row["power_used"]) <= 0.3 for row in rows)
    for name in DISPLAYS:
        assert f'href="{name}/report.html"' in found.report.read_text()
        assert (found.report.parent / name / "report.html").exists()


def test_the_table_has_a_row_for_each_panel(found):
    gains = {(row["display"], row["method"]): f"{row['gain']:+.3f}" for row in found.rows}
    header, _, *lines = (x[2:-2].split(" | ") for x in repr(found).split("\n\n")[0].splitlines())
    assert header[4:] == ["network", "Usual method"]
    assert [(line[0], *line[4:]) for line in lines] == [
        ("paper", gains["paper", "network"], "–"),
        ("lcos_600", gains["lcos_600", "network"], f"brighten {gains['lcos_600', 'brighten']}"),
        (
            "green_microled",
            gains["green_microled", "network"],
            f"rounding {gains['green_microled', 'rounding']}",
        ),
    ]


def test_borrowed_milliwatts_are_marked_wherever_they_are_written(found):
    folder, caveat = found.report.parent, "mW from another device: an LC panel's backlight"
    for name in "results.csv", "savings.csv":
        marks = {row["display"]: row["power_caveat"] for row in sheets.read_csv(folder / name)}
        assert marks["paper"] == "" and marks["lcos_600"] == caveat and marks["green_microled"]
        assert sheets.read_csv(folder / "lcos_600" / name)[0]["power_caveat"] == caveat
        assert "power_caveat" not in sheets.read_csv(folder / "paper" / name)[0]
    alone = compare(folder / "lcos_600", "lcos_600")
    for each in found, alone:
        for text in repr(each), each._repr_html_(), each.report.read_text():
            assert "mW from another device: an LC panel" in text
    assert "another device" not in (folder / "paper" / "report.html").read_text()


def test_a_monochrome_panel_is_scored_in_grey(found):
    result = lp.tone_map(PHOTO, 0.3, method="rounding", display=GREEN)
    seen = 1200 * truth.light(result.image)[..., 1] + 100
    original = 1200 * truth.light(PHOTO) @ [0.2126, 0.7152, 0.0722]
    expected = lp.cvvdp.jod(np.dstack([seen] * 3), np.dstack([original] * 3), 23.0)
    assert found.rows[-1]["jod"] == pytest.approx(float(expected), abs=0.01)


def test_one_display_and_several_do_not_share_a_folder(found):
    with pytest.raises(lp.InputError, match="holds a comparison on several displays"):
        compare(found.report.parent, "paper")
    with pytest.raises(lp.InputError, match="holds a comparison on one display"):
        compare(found.report.parent / "paper", DISPLAYS)


def test_a_users_output_is_given_levels_unless_it_has_chosen_them():
    def finished(image):
        return contenders.finish(image, PHOTO, 0.3, 12, 0.0, GREEN).image

    smooth = finished(lp.tone_map(PHOTO, 0.25, method="uniform").image)
    assert len(np.unique(smooth)) <= 16 and not smooth[..., ::2].any()
    chosen = lp.tone_map(PHOTO, 0.3, method="rounding", display=GREEN).image
    np.testing.assert_allclose(finished(chosen), chosen, atol=1)
