"""The scripts that write the manual's tables of results."""

import re

import numpy as np
import pytest
from study import sheets

import lowpowar_jax as lp
from tests import scripts, truth

PHOTO = lp.sample_image()[::16, ::16]
QUICK = ["--side=32", "--metrics=jod", "--metric_version=0.5.7"]


@pytest.fixture(autouse=True)
def images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for index, image in enumerate([PHOTO, PHOTO[::-1] // 2, PHOTO[..., ::-1]]):
        lp.write_image(f"images/{index}.png", image)


def cells(text, *start):
    """Returns the rest of the first line of a table that starts with these cells."""
    line = re.search(rf"(?m)^\| {re.escape(' | '.join(start))} \| (.*) \|$", text)
    return line[1].split(" | ")


def spelt(gain):
    return "{:+z.2f} ({:+z.2f} to {:+z.2f})".format(
        *(float(gain[x]) for x in ("mean", "low", "high"))
    )


def test_the_papers_comparison_shows_methods_that_ran_at_different_times(tmp_path):
    flags = [*QUICK, "--foregrounds=images", "--output=out", "--ratios=30", "--powers=20%"]
    expected = {}
    for method in ("network", "eai"):
        printed = scripts.call("compare_with_paper", *flags, f"--methods={method}").stdout
        (expected[method],) = sheets.read_csv("out/latest/gains.csv")
    assert cells(printed, "20%, 30:1")[1:] == [spelt(gain) for gain in expected.values()]
    lead = float(expected["network"]["mean"]) - min(float(expected["eai"]["mean"]), 0)
    assert f"| `network` | 1 of 1 | {lead:.2f} | 0.00 |" in printed
    (tmp_path / "images" / "0.png").unlink()
    refused = scripts.call("compare_with_paper", *flags, "--methods=eai", status=1)
    assert "ran on the same images" in refused.stderr


def test_the_table_of_panels_is_written_into_a_page(tmp_path):
    (page := tmp_path / "page.md").write_text("<!-- out headline -->\n\n| old |\n\nText.\n")
    flags = ["--foregrounds=images", "--output=out", "--methods=network", "--pages=page.md"]
    printed = scripts.call("compare_panels", *QUICK, *flags, "--displays=monocular_600").stdout
    gains = {row["method"]: row for row in sheets.read_csv("out/monocular_600/gains.csv")}
    text = page.read_text()
    assert cells(text, "OLED") == [spelt(gains["network"])] and "old" not in text
    assert cells(text, "OLED, with colour restored") == [spelt(gains["network+color"])]
    added = float(gains["network+color"]["mean"]) - float(gains["network"]["mean"])
    assert (
        cells(printed.partition("Colour added")[2], "OLED", "`network`")[0][:5] == f"{added:+.2f}"
    )


def test_made_up_people_who_agree_with_the_metric_give_no_error(tmp_path):
    for name in ("pea-pods/scene.png", "kim2025/mushroom.png"):
        lp.write_image(f"people/{name}", PHOTO)
    light, ratings = truth.light(PHOTO), ["condition,jod,alpha", "Reference_0,1,0"]
    clipped = light * np.minimum(0.4 / (light @ [0.2126, 0.7152, 0.0722] + 1e-9), 1)[..., None]
    for name, strength, test in [
        ("UniformDimming_0", 0.2, 0.8 * light),
        ("UniformDimming_1", 0.5, 0.5 * light),
        ("LuminanceClipping_0", 0.6, clipped),
    ]:
        loss = lp.cvvdp.loss(0.1 + 99.9 * test, 0.1 + 99.9 * light, 22.0)
        ratings.append(f"{name},{1 - loss},{strength}")
    # Version 0.5.7 matches equal contrasts: the same ratio of peak to background.
    files = {
        "pea-pods/pwcmp_JOD.csv": "\n".join(ratings),
        "kim2025/exp3_raw_data.csv": "image, Y_bg, Y_fg_ref, Y_fg\nmushroom,10,200,10\n"
        "mushroom,10,200,40\nmushroom,10,200,3.6o11\nvalley,10,200,900",
        "kim2025/exp2_average_data.csv": "Y_sum,Y_test,c_base,c_phys,col_direction,cpd,"
        "mean_log_c_phys_meas\n" + "".join(f"20,10,0.2,0.1,{x},2,-1\n" for x in (1, 2, 3)),
    }
    for name, content in files.items():
        (tmp_path / "people" / name).write_text(content)
    printed = scripts.call("check_with_people", "--studies=people", "--metric_version=0.5.7").stdout
    assert cells(printed, "RMS error in JOD")[1] == "0.00"
    assert cells(printed, "Rank correlation (p)")[1].startswith("1.00")
    _, _, people, model = cells(printed, "Red and green")
    assert people == "50%" and float(model[:-1]) == pytest.approx(50, abs=2)
    people, model = map(float, cells(printed, "200", "10"))
    assert people == 20 and model == pytest.approx(20, rel=0.03)
