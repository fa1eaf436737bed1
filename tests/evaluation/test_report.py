import base64
import io
import itertools

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import report
from lowpowar_jax._src.formats import plots
from tests.browser import chromium, errors

pytest.importorskip("matplotlib")

NAME, METHOD = "<b>&.png", '"><b>$body $x^{$'


@pytest.fixture
def rows():
    """METHOD scores what uniform dimming does with 0.1 more power."""
    crossing = itertools.product((NAME, "other"), (30, 3), (0.8, 0.4), ("uniform", METHOD))
    return [
        {"image": image, "background": "flat", "ratio": ratio, "power": power, "method": method}
        | {"jod": 5 * (power + 0.1 * (method == METHOD)) + (image == NAME) + ratio / 10}
        for image, ratio, power, method in crossing
    ]


@pytest.fixture
def plotted(monkeypatch):
    """Records each plot's series, in place of drawing it."""
    calls = {}

    def record(series, *, ylabel, title, **options):
        calls[ylabel, title] = series
        return b""

    monkeypatch.setattr(plots, "lines", record)
    return calls


def test_in_a_browser(rows, tmp_path):
    picture = np.random.default_rng(0).integers(0, 256, (20, 30, 3), np.uint8)
    rows = [row | {"<b>mine": 1} for row in rows]
    html = report.render(rows, {NAME: {METHOD: picture}}, title=NAME, notes=[NAME])
    (tmp_path / "report.html").write_text(html, "utf-8")
    with chromium() as browser:
        browser.get((tmp_path / "report.html").as_uri())

        def read(selector, attribute="textContent"):
            found = browser.find_elements("css selector", selector)
            return [element.get_property(attribute) for element in found]

        assert not read("b, script, .warning") and not errors(browser)
        assert browser.title == read("h1")[0] == read("p")[0] == read("h3")[-1] == NAME
        assert read("figcaption") == read(".pictures img", "alt") == [METHOD]
        cells = read("body > .scroll tbody tr > *")
        assert cells[:8] == ["uniform", "4", "3.800", "1", METHOD, "4", "4.300", "1"]
        assert cells[-3:] == [METHOD, "20.0%", "above range"]
        assert [width > 0 for width in read("img", "naturalWidth")] == [True] * 5
        embedded = read(".pictures img", "src")[0].removeprefix("data:image/png;base64,")
    np.testing.assert_array_equal(Image.open(io.BytesIO(base64.b64decode(embedded))), picture)


def test_each_metric_and_ratio_has_a_plot_of_means(rows, plotted):
    report.render([row | {"psnr": "20", "comment": "text", "version": 1} for row in rows])
    labels, titles = ("JOD ↑", "PSNR (dB) ↑"), ("Ratio 3:1", "Ratio 30:1")
    assert list(plotted) == list(itertools.product(labels, titles))
    assert plotted["JOD ↑", "Ratio 30:1"] == {
        "uniform": ([40, 80], [5.5, 7.5]),
        METHOD: ([40, 80], [6, 8]),
    }


def test_unequal_cases_are_flagged(rows, plotted):
    html = report.render(rows[1:])
    assert "At 30:1 the methods were measured on different cases" in html
    assert "At 3:1 the methods" not in html


def test_gaps_infinities_and_undecodable_names_are_shown(rows):
    rows = [rows[0] | {"method": "a\udcff", "psnr": np.inf}, rows[1] | {"jod": np.nan}]
    html = report.render(rows).encode().decode()
    assert all(f">{cell}<" in html for cell in ("a\\udcff", "inf", "nan", "–"))
    assert "Power saved" not in html


def test_no_results_is_an_error():
    with pytest.raises(InputError, match="no results"):
        report.render([])
