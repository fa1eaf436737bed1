import base64
import io
import itertools

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import charts, report, results, savings
from tests.browser import chromium, errors

NAME, METHOD = "<b>&.png", '"><b>$body $x^{$'


@pytest.fixture
def rows():
    """METHOD scores what uniform dimming does with 0.1 more power: less on NAME, more elsewhere."""
    crossing = itertools.product((NAME, "other"), (3, 30), (0.8, 0.4), ("uniform", METHOD))
    return [
        {"image": image, "background": "flat", "ratio": ratio, "power": power, "method": method}
        | {"jod": 5 * power + (image == NAME) + ratio / 10 + (method == METHOD) * gain}
        for image, ratio, power, method in crossing
        for gain in [0.25 if image == NAME else 0.75]
    ]


def render(rows, pictures=None):
    return report.render(
        results.with_gains(rows), savings.as_rows(rows), pictures or {}, {NAME: METHOD}
    )


def test_in_a_browser(rows, tmp_path):
    original, dimmed, ours = np.random.default_rng(0).integers(0, 256, (3, 10, 10, 3), np.uint8)
    pictures = {NAME: report.Pictures("flat", original, {"uniform": dimmed, METHOD: ours})}
    (tmp_path / "report.html").write_text(render(rows, pictures), "utf-8")
    with chromium() as browser:
        browser.get((tmp_path / "report.html").as_uri())

        def find(selector):
            return browser.find_elements("css selector", selector)

        def read(selector, attribute="textContent"):
            program = (
                "return [...document.querySelectorAll(arguments[0])].map(e => e[arguments[1]])"
            )
            return browser.execute_script(program, selector, attribute)

        def flipped():
            (shown,) = (each for each in find("label + figure img") if each.is_displayed())
            embedded = shown.get_property("src").removeprefix("data:image/png;base64,")
            return Image.open(io.BytesIO(base64.b64decode(embedded)))

        assert not read("b, script, .warning p") and not errors(browser)
        verdict = f"At 40% power and 30:1, {METHOD} beats uniform dimming by 0.50 JOD"
        assert browser.title == read("h1")[0] == verdict
        assert read(".cards strong")[:2] == ["+0.50", "20.0%"] and read("dt, dd") == [NAME, METHOD]
        assert read("section h3") == [f"{NAME} over flat, the worst image for {METHOD}"]
        labels = ["Original", "Uniform dimming", "uniform", METHOD]
        assert read("figcaption span") == read("img", "alt") == labels
        assert read("img", "naturalWidth") == [10] * 4
        assert read(".spread tbody tr > *") == [METHOD, "+0.50", "", f"+0.25 on {NAME}"]
        assert read("section:nth-of-type(4) tbody tr > *")[-3:] == [METHOD, "20.0%", "above range"]
        means = read("section:nth-of-type(5) > .scroll tbody tr > *")
        assert means[:6] == ["uniform", "4", "3.800", METHOD, "4", "4.300"]

        np.testing.assert_array_equal(flipped(), ours)
        find("label")[0].click()
        np.testing.assert_array_equal(flipped(), dimmed)
        browser.switch_to.active_element.send_keys("\ue014")
        np.testing.assert_array_equal(flipped(), ours)

        phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        assert read("html", "scrollWidth") == [360]


def test_the_gain_and_each_score_have_a_plot_of_means_for_each_ratio(rows, monkeypatch):
    plotted = {}
    monkeypatch.setattr(charts, "lines", lambda title, s, *_: plotted.update({title: s}) or "")
    render([row | {"psnr": "20", "comment": "text", "version": 1} for row in rows])
    labels = "Gain in JOD", "JOD ↑", "PSNR (dB) ↑"
    assert list(plotted) == [f"{label}, {ratio}:1" for label in labels for ratio in (3, 30)]
    assert plotted["JOD ↑, 30:1"] == {"uniform": {0.4: 5.5, 0.8: 7.5}, METHOD: {0.4: 6, 0.8: 8}}
    assert plotted["Gain in JOD, 30:1"][METHOD] == {0.4: 0.5, 0.8: 0.5}


def test_a_scale_holds_its_values_between_a_few_ticks():
    rng = np.random.default_rng(0)
    for values in [[0, 0], [7, 7], *(rng.normal(size=(50, 3)) * 10 ** rng.uniform(-6, 6, (50, 1)))]:
        scale = charts.Scale([*values, np.nan, np.inf])
        assert 2 <= len(scale.ticks) <= 7 and all(0 <= scale(value) <= 1 for value in values)


def test_a_loss_is_the_verdict_too(rows):
    html = render([row | {"jod": -row["jod"], "contrast_error": -row["jod"]} for row in rows])
    assert "no method beats uniform dimming in JOD" in html and "ahead on 0 of 2 images" in html
    assert "is ahead of uniform dimming (+0.50)" in html


def test_unequal_cases_are_flagged(rows):
    html = render(rows[1:])
    assert "At 3:1 the methods were measured on different cases" in html
    assert "At 30:1 the methods" not in html


def test_gaps_infinities_and_undecodable_names_are_shown(rows):
    rows = [rows[0] | {"method": "a\udcff", "psnr": np.inf}, rows[1] | {"jod": np.nan}]
    html = report.render(rows, [], {}, {}).encode().decode()
    assert all(f">{cell}<" in html for cell in ("a\\udcff", "inf", "nan", "–"))
    assert "Power saved" not in html


def test_no_results_is_an_error():
    with pytest.raises(InputError, match="no results"):
        render([])
