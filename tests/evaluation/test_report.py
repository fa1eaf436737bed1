import base64
import html
import io
import itertools
import re

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax._src.evaluation import report, results
from lowpowar_jax._src.evaluation.verdict import Verdict
from tests.browser import chromium, errors

NAME, METHOD = "<b>&.png", '"><b>$body $x^{$'


GAINS = {NAME: 0.25, "second": 0.5, "third": 0.5, "fourth": 0.5, "fifth": 0.75}


def make_rows(gains):
    """METHOD gains so much on each image; 0.5 is what 0.1 more power gives uniform dimming."""
    crossing = itertools.product(gains, (3, 30), (0.8, 0.4), ("uniform", METHOD))
    return [
        {"image": image, "background": "flat", "ratio": ratio, "power": power, "method": method}
        | {
            "jod": 5 * power
            + 2.5 * (image == NAME)
            + ratio / 10
            + (method == METHOD) * gains[image]
        }
        | {"power_used": power, "total_mw": 100 + 100 * power, "dimmed": 0}
        for image, ratio, power, method in crossing
    ]


@pytest.fixture
def rows():
    return make_rows(GAINS)


def render(rows, pictures=None):
    measures = [measure for name, measure in results.MEASURES.items() if name in rows[0]]
    rows = results.with_gains(rows, "uniform", measures)
    gains = results.mean_gains(rows, "uniform")
    return report.render(
        "report.html",
        rows=rows,
        gains=gains,
        savings=results.savings(rows, "uniform", measures),
        verdict=Verdict(rows, gains, "uniform"),
        pictures=pictures or {},
        settings={NAME: METHOD},
        files=["results.csv", "gains.csv"],
    )


def headline(rows):
    title = re.search("<h1>At 40% power and 30:1, (.*)</h1>", render(rows))[1]
    return html.unescape(title).replace(METHOD, "ours")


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
        labels = ["Original", "Baseline: uniform dimming", "uniform", METHOD]
        assert read("figcaption span") == read("img", "alt") == labels
        assert read("img", "naturalWidth") == [10] * 4
        assert [text.strip() for text in read(".spread tbody tr > *")] == [
            METHOD,
            "+0.50",
            "",
            f"+0.25 on {NAME}",
        ]
        low, high = results.interval([*GAINS.values()])
        assert read("#gains > .scroll td")[1:] == [f"+0.500 {low:+.3f} to {high:+.3f}"]
        assert read("a", "href") == [(tmp_path / f"{x}.csv").as_uri() for x in ("results", "gains")]
        assert read("#savings tbody tr > *")[-3:] == [METHOD, "20.0% 6.7% of total", "above range"]
        means = read("#measures > .scroll tbody tr > *")
        assert means[:3] == ["uniform", "10", "3.800"] and means[6:9] == [METHOD, "10", "4.300"]

        np.testing.assert_array_equal(flipped(), ours)
        find("label")[0].click()
        np.testing.assert_array_equal(flipped(), dimmed)
        browser.switch_to.active_element.send_keys("\ue014")
        np.testing.assert_array_equal(flipped(), ours)

        phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        assert read("html", "scrollWidth") == [360]


def test_the_gain_and_each_score_have_a_plot_of_means_for_each_ratio(rows):
    page = render([row | {"psnr": 20} for row in rows])
    plots = dict(re.findall(r'aria-label="(.*?)">(.*?)</svg>', page, re.DOTALL))
    labels = "Gain in JOD", "JOD ↑", "PSNR (dB) ↑"
    assert list(plots) == [f"{label}, {ratio}:1" for label in labels for ratio in (3, 30)]

    def dots(title):
        found = re.findall(r'cx="(.*?)" cy="(.*?)".*: (.*)</title>', plots[title])
        return np.array(found, float).T

    x, y, means = dots("JOD ↑, 30:1")
    assert list(means) == [5.5, 7.5, 6, 8] and list(dots("Gain in JOD, 30:1")[2]) == [
        0,
        0,
        0.5,
        0.5,
    ]
    assert x[0] == x[2] < x[1] == x[3] and np.corrcoef(y, means)[0, 1] < -0.9999


def test_a_scale_holds_its_values_between_a_few_ticks():
    rng = np.random.default_rng(0)
    for values in [[0, 0], [7, 7], *(rng.normal(size=(50, 3)) * 10 ** rng.uniform(-6, 6, (50, 1)))]:
        scale = report.Scale([*values, np.nan, np.inf])
        assert 2 <= len(scale.ticks) <= 7 and all(0 <= scale(value) <= 1 for value in values)


def test_a_loss_is_the_verdict_too(rows):
    rows = [row | {"jod": -row["jod"], "contrast_error": -row["jod"]} for row in rows]
    expected = "no method clearly beats uniform dimming in JOD, but ours does in perceived contrast"
    assert headline(rows) == expected and "ahead on 0 of 5 images" in render(rows)


@pytest.mark.parametrize("gains", [{"a": 3, "b": -0.1, "c": 0.1}, {"a": 3}])
def test_a_method_is_not_called_better_unless_its_interval_excludes_zero(gains):
    assert headline(make_rows(gains)) == "no method clearly beats uniform dimming in JOD"


def test_a_clear_gain_leads_a_larger_one_that_is_not_clear(rows):
    lucky = make_rows(dict.fromkeys(GAINS, 0) | {NAME: 9})
    rows += [row | {"method": "lucky"} for row in lucky if row["method"] == METHOD]
    assert headline(rows) == "ours beats uniform dimming by 0.50 JOD"


@pytest.mark.parametrize(
    ("error", "ending", "disputed"),
    [
        (lambda row: -row["jod"], "", None),
        (lambda row: 1, ", but is not clearly ahead in perceived contrast", None),
        (
            lambda row: row["jod"] * (row["ratio"] - 10),
            ", but is behind in perceived contrast",
            "80% power and 30:1; 40% power and 30:1",
        ),
    ],
)
def test_it_says_where_perceived_contrast_disagrees(rows, error, ending, disputed):
    rows = [row | {"contrast_error": error(row)} for row in rows]
    assert headline(rows) == f"ours beats uniform dimming by 0.50 JOD{ending}"
    found = re.search(r"perceived contrast contradicts JOD at (.*?)\. ", render(rows))
    assert (found and found[1]) == disputed


def test_gaps_infinities_and_undecodable_names_are_shown(rows):
    rows = [rows[0] | {"psnr": np.inf, "fps": 1}, rows[1] | {"jod": np.nan, "psnr": 20}]
    rows[1]["method"] = "a\udcff"
    page = render(rows).encode().decode()
    assert all(f">{cell}<" in page for cell in ("a\\udcff", "inf", "nan", "–"))
