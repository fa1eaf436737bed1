import csv
import io
import uuid

import numpy as np
import pytest
from PIL import Image
from study import analysis, page, responses, sheets
from study.design import Design

from tests.browser import chromium, errors, wait

LEFT, RIGHT, ENTER, ESCAPE = "\ue012", "\ue014", "\ue007", "\ue00c"
DESIGN = Design(
    images=("<b>&.png",),
    backgrounds=('=1+1,"é"</script><!--$data',),
    settings=((0.2, 30),),
    method="ours",
    baselines=("dark", "bright"),
)
GREYS = {"dark": 50, "ours": 100, "bright": 150, "reference": 200}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(autouse=True)
def study(browser, tmp_path):
    """Opens a new study whose methods are plain greys, with downloads going beside it."""
    (condition,) = DESIGN.conditions()
    files = {name: page.stimulus_file(condition, name) for name in GREYS}
    files["reference"] = page.reference_file(condition.image)
    (tmp_path / "stimuli").mkdir()
    for name, file in files.items():
        Image.new("RGB", (64, 64), (GREYS[name],) * 3).save(tmp_path / file)
    html = page.render(DESIGN, study=f"study-{uuid.uuid4().hex}", participants=2)
    (tmp_path / "index.html").write_text(html, "utf-8")
    browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)}
    )
    errors(browser)
    browser.get((tmp_path / "index.html").as_uri())


def shown(browser, selector):
    return browser.find_element("css selector", selector).is_displayed()


def press(browser, keys):
    browser.switch_to.active_element.send_keys(keys)


def await_trial(browser, number):
    progress = browser.find_element("id", "progress")
    wait(browser, lambda: progress.text == f"{number} of 4" and shown(browser, "img"))


def greys_on_screen(browser):
    screen = np.asarray(Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("L"))
    boxes = [picture.rect for picture in browser.find_elements("tag name", "img")]
    return [screen[int(box["y"]) + 32, int(box["x"]) + 32] for box in boxes]


def download(browser, folder):
    return wait(browser, lambda: [p for p in folder.glob("*.csv") if p.stat().st_size])[0]


def test_a_session_by_keyboard_survives_a_reload_and_saves_what_was_seen(browser, tmp_path):
    press(browser, "2" + ENTER)
    for number in range(1, 5):
        if number == 3:
            browser.refresh()
        await_trial(browser, number)
        left, middle, right = greys_on_screen(browser)
        assert middle == GREYS["reference"]
        press(browser, LEFT if left > right else RIGHT)
    saved = download(browser, tmp_path)

    outcomes = analysis.summarize(responses.read([saved]))
    assert {(o.baseline, o.wins, o.trials) for o in outcomes} == {("dark", 2, 2), ("bright", 0, 2)}
    rows, planned = sheets.read_csv(saved), [DESIGN.trials()[i] for i in DESIGN.order(2)]
    assert [(row["baseline"], row["method_side"]) for row in rows] == [t[1:] for t in planned]
    assert (rows[0]["image"], rows[0]["background"]) == planned[0].condition[:2]
    raw = next(csv.DictReader(saved.read_text("utf-8").splitlines()))
    assert raw["background"].startswith("'=") and raw["scale"] == "1"
    assert shown(browser, "#done") and not errors(browser)


def test_a_session_by_taps_on_a_phone_uses_up_its_number(browser, tmp_path, request):
    phone = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    request.addfinalizer(
        lambda: browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    )
    press(browser, "1" + ENTER)
    left, middle, right = browser.find_elements("tag name", "img")
    for number, picture in enumerate([left, right, right, left], 1):
        await_trial(browser, number)
        middle.click()
        assert "reference" in browser.find_element("id", "hint").text
        picture.click()
    rows = sheets.read_csv(download(browser, tmp_path))
    assert [row["chosen_side"] for row in rows] == ["left", "right", "right", "left"]

    press(browser, ESCAPE)
    wait(browser, lambda: shown(browser, "#start"))
    press(browser, "1" + ENTER)
    assert shown(browser, "#used") and not shown(browser, "#done")
    press(browser, "2" + ENTER)
    await_trial(browser, 1)
    browser.find_element("class name", "leave").click()
    wait(browser, lambda: shown(browser, "#start"))
    assert not shown(browser, "#used") and not errors(browser)


def test_held_and_hurried_keys_are_not_answers(browser, tmp_path):
    press(browser, "1" + ENTER)
    await_trial(browser, 1)
    browser.execute_script(
        """for (const [key, repeat] of [["ArrowRight", true], ["ArrowLeft"], ["ArrowRight"]])
             dispatchEvent(new KeyboardEvent("keydown", {key, repeat}))"""
    )
    press(browser, "s")
    assert [row["chosen_side"] for row in sheets.read_csv(download(browser, tmp_path))] == ["left"]


def test_participants_keep_their_own_places(browser):
    for participant, place in (1, 1), (2, 1), (1, 2):
        wait(browser, lambda: shown(browser, "#start"))
        press(browser, f"{participant}{ENTER}")
        await_trial(browser, place)
        press(browser, LEFT + ESCAPE)
    wait(browser, lambda: shown(browser, "#start"))
    press(browser, "3" + ENTER)
    assert shown(browser, "#start") and not browser.current_url.endswith("#3")


def test_a_missing_picture_stops_the_trial(browser, tmp_path):
    (tmp_path / page.stimulus_file(DESIGN.conditions()[0], "ours")).unlink()
    browser.get("about:blank")
    browser.get((tmp_path / "index.html").as_uri() + "#1")
    wait(browser, lambda: shown(browser, "#problem"))
    press(browser, LEFT)
    assert browser.find_element("id", "progress").text == "1 of 4"


def test_answers_can_be_saved_when_storage_is_full(browser, tmp_path):
    browser.execute_script("Storage.prototype.setItem = () => { throw new Error('full'); }")
    press(browser, "1" + ENTER)
    for number in 1, 2:
        await_trial(browser, number)
        press(browser, RIGHT)
    assert shown(browser, "#storage")
    press(browser, "s")
    assert len(responses.read([download(browser, tmp_path)])) == 2
