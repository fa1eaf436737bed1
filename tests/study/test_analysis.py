import shutil
from pathlib import Path

import pytest
from PIL import Image
from study import analysis, responses, sheets

from lowpowar_jax._src.errors import InputError
from tests import scripts

ANSWERS = Path(__file__).parents[1] / "data" / "formats_v1" / "study_answers.csv"


def edited(folder, old, new):
    path = folder / "edited.csv"
    path.write_text(ANSWERS.read_text().replace(old, new))
    return path


def test_wins_are_counted_for_each_setting_and_pooled():
    outcomes = analysis.summarize(responses.read([ANSWERS]))
    assert [(o.baseline, o.setting, o.wins, o.trials, o.p_value) for o in outcomes] == [
        ("second", "all", 2, 3, 0.5),
        ("second", "20% at 30:1", 2, 2, 0.25),
        ("second", "60% at 3:1", 0, 1, 1),
        ("third", "all", 0, 1, 1),
        ("third", "20% at 30:1", 0, 1, 1),
    ]


def test_a_copy_saved_by_a_spreadsheet_counts_once(tmp_path):
    copy = tmp_path / "copy.csv"
    copy.write_text(ANSWERS.read_text().replace(",", ";").replace("0.", "0,"), "utf-8-sig")
    assert responses.read([ANSWERS, copy]) == responses.read([ANSWERS])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"left","left"', '"left","right"', "participant 1 answered trial 1 differently"),
        ('"left","left"', '"left","up"', "answer 1: .*left or right"),
        ("0.6", "lots", "answer 2: 'lots' is not a number"),
        ("0.6", "60", "answer 2: power 60"),
        ("chosen_side", "choice", "has no chosen_side"),
        ("\n1,", "\n2,", "version '2'"),
        ("format-example", "another", "is of study 'another'"),
    ],
)
def test_bad_answers_are_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=rf"edited\.csv: .*{cause}"):
        responses.read([ANSWERS, edited(tmp_path, old, new)])


def test_two_methods_are_not_pooled(tmp_path):
    with pytest.raises(InputError, match="several methods"):
        analysis.summarize(responses.read([edited(tmp_path, '"first","third"', '"x","third"')]))


def test_the_script_writes_a_table_and_a_chart(tmp_path):
    pytest.importorskip("matplotlib")
    shutil.copy(ANSWERS, tmp_path)
    (tmp_path / "win_rates.csv").write_text("left by an earlier run")
    assert "66.7% of 3" in scripts.call("analyze_study", tmp_path, f"--output={tmp_path}").stdout
    assert [row["wins"] for row in sheets.read_csv(tmp_path / "win_rates.csv")] == list("22000")
    with Image.open(tmp_path / "win_rates.png") as chart:
        assert chart.width > 500


def test_the_script_does_not_write_over_answers(tmp_path):
    path = Path(shutil.copy(ANSWERS, tmp_path / "win_rates.csv"))
    result = scripts.run("analyze_study", path, f"--output={tmp_path}", status=1)
    assert result.stderr.count("\n") == 1
    assert path.read_bytes() == ANSWERS.read_bytes()
