import io
import sys

import numpy as np
import pytest
from PIL import Image
from study import analysis

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import plots

pytest.importorskip("matplotlib")

BAD_MATHS = r"_$\nonsense{$ 図"


def blue_pixels(png):
    return (np.asarray(Image.open(io.BytesIO(png)).convert("RGB")) == (0, 0x72, 0xB2)).all(-1)


def test_a_rising_line_rises():
    png = plots.lines({"a": ([0, 1], [0, 1])}, xlabel="x", ylabel="y")
    rows, columns = np.nonzero(blue_pixels(png)[:, :500])
    assert np.corrcoef(rows, columns)[0, 1] < -0.99


def test_a_log_axis_straightens_an_exponential():
    xs = np.linspace(0, 5, 40)
    png = plots.lines({"a": (xs, 10**xs)}, xlabel="x", ylabel="y", log_y=True)
    assert np.corrcoef(*np.nonzero(blue_pixels(png)[:, :500]))[0, 1] < -0.99


def outcome(name, win_rate):
    return analysis.Outcome(name, name, name, 1, 1, 1, win_rate, win_rate, win_rate, 0, 1)


def test_bars_have_their_heights():
    png = analysis.chart([outcome("p", 0.2), outcome("p", 0.8)._replace(baseline="q")])
    heights = blue_pixels(png).sum(0)
    (short, tall) = np.argsort(np.bincount(heights)[30:])[-2:] + 30
    assert max(short, tall) / min(short, tall) == pytest.approx(4, rel=0.05)


@pytest.mark.filterwarnings("error::UserWarning")
def test_text_is_not_read_as_mathematics():
    text = {"ylabel": BAD_MATHS, "title": BAD_MATHS, "suffix": ".svg"}
    line = plots.lines({BAD_MATHS: ([0, 1], [0, 1])}, xlabel=BAD_MATHS, **text)
    bar = analysis.chart([outcome(BAD_MATHS, 0.5)], ".svg")
    assert line.decode().count(BAD_MATHS) == 4 and bar.decode().count(BAD_MATHS) == 3


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match=r"\.png.*\.doc"):
        plots.lines({}, xlabel="", ylabel="", suffix=".doc")


def test_the_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match="pip install matplotlib"):
        plots.lines({}, xlabel="", ylabel="")
