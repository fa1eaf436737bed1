import csv

import pytest
from study import sheets

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import tables


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.csv"


def test_text_never_becomes_a_formula_and_comes_back(path):
    formulas = ["=1+1", "+a", "-a.png", "@b", " =c", "\t=d", "'=e"]
    plain = ["'quoted'", 'a,"b"', "x;=1", "two\nlines", "猫"]
    tables.write_csv(path, [{"name": name, "jod": -0.5} for name in formulas + plain])
    with open(path, encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["name", "jod"]
    assert rows == [[name, "-0.5"] for name in [f"'{each}" for each in formulas] + plain]
    assert '"x;=1"' in path.read_text("utf-8")
    assert [row["name"] for row in sheets.read_csv(path)] == formulas + plain


def test_missing_cells_are_empty(path):
    tables.write_csv(path, [{"a": 1, "b": None}, {"c": 2}])
    assert path.read_text() == "a,b,c\n1,,\n,,2\n"
    assert sheets.read_csv(path) == [{"a": "1", "b": "", "c": ""}, {"a": "", "b": "", "c": "2"}]


@pytest.mark.parametrize(
    "content",
    [
        "Name,JOD,ok\r\na b,9.5,y\r\n",
        "name;jod;ok\na b;9,5;y",
        "name\tjod\tok\na b\t9,5\ty",
        "sep=;\nname;jod;ok\na b;9,5;y",
        'Results,,\n\n name , jod, ok,\n,,\na b, "9,5", y,\n\n',
        "Results, second run\nname,jod,ok\na b,9.5,y",
        "Results, second run\nname;jod;ok\na b;9,5;y",
    ],
)
def test_forms_that_people_save(path, content):
    path.write_bytes(content.encode("utf-16"))
    (row,) = sheets.read_csv(path)
    assert {**row, "jod": tables.number(row["jod"])} == {"name": "a b", "jod": 9.5, "ok": "y"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [("a,A\n1,2", "'a' appears twice"), ("a,b\n1,5,2", "line 2 has 3 cells"), (",,\n", "no rows")],
)
def test_refusals(path, content, cause):
    path.write_text(content)
    with pytest.raises(InputError, match=f"table.csv: .*{cause}"):
        sheets.read_csv(path)
