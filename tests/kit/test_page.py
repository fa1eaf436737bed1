"""The kit's page in headless Chromium, served on loopback with a local ONNX Runtime Web."""

import base64
import http.server
import io
import json
import os
import re
import threading
from pathlib import Path

import clips
import numpy as np
import pytest
from PIL import Image

import lowpowar_jax as lp
from lowpowar_jax._src.formats import fitting
from lowpowar_jax._src.kit.auto_power import AutoPower
from lowpowar_jax._src.kit.building import WEB_RUNTIME
from tests import browser, truth

SCREEN = fitting.cover(lp.sample_image("screen"), 96, 96)


class Page:
    def __init__(self, driver, address, missing):
        self.driver, self.address, self.missing = driver, address, missing

    def element(self, name):
        return self.driver.find_element("id", name)

    def set(self, **values):
        self.driver.execute_script(
            "for (const [id, value] of Object.entries(arguments[0])) {"
            "  const input = document.getElementById(id);"
            "  input[input.type == 'checkbox' ? 'checked' : 'value'] = value; }"
            "document.forms[0].dispatchEvent(new Event('input'));",
            values,
        )

    def picture(self, name):
        url = self.driver.execute_script("return arguments[0].toDataURL()", self.element(name))
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))))[..., :3]

    def powers(self, name="student"):
        """Returns the milliwatts shown as used and as allowed."""
        return [float(x) for x in re.findall(r"\d+\.\d+", self.element(f"{name}-power").text)]

    def wait_for_budget(self, milliwatts, rel=1e-3, is_still=True):
        def is_shown():
            assert not self.element("problem").text
            return all(
                self.powers(side)[1:2] == pytest.approx([milliwatts], rel=rel, abs=0.01)
                and ("idle" in self.element(f"{side}-status").text or not is_still)
                for side in ("uniform", "student")
            )

        browser.wait(self.driver, is_shown)


@pytest.fixture(scope="module")
def page(kit_folder):
    modules = Path(os.environ.get("NODE_PATH") or Path(__file__).parents[2] / "node_modules")
    if not (runtime := modules / "onnxruntime-web" / "dist").is_dir():
        pytest.skip(f"needs npm install onnxruntime-web@{WEB_RUNTIME}, here or in NODE_PATH")
    assert f'"version": "{WEB_RUNTIME}"' in (runtime.parent / "package.json").read_text()

    missing = set()

    class Files(http.server.SimpleHTTPRequestHandler):
        def translate_path(self, path):
            self.directory = str(runtime if path.startswith("/ort/") else kit_folder)
            return super().translate_path(
                "/absent" if path in missing else path.removeprefix("/ort")
            )

        def end_headers(self):
            self.send_header("Cache-Control", "no-store")
            super().end_headers()

        def log_message(self, *_):
            pass

    with (
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), Files) as server,
        browser.chromium() as driver,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = Page(driver, f"http://127.0.0.1:{server.server_port}/", missing)
        driver.get(f"{page.address}?ort=ort")
        yield page
        server.shutdown()


def near(mapped, expected, share=0.999):
    return np.mean(np.abs(mapped.astype(int) - np.asarray(expected)).max(-1) <= 2) >= share


def test_the_page_offers_each_panel_and_an_automatic_power(page, kit_folder, player_for):
    frame = lp.read_image(kit_folder / "test_frame.png")
    page.wait_for_budget(0.2 * truth.milliwatts(frame))
    assert not page.element("caveat").text
    # From here on, a read-back that would wait for the GPU is an error.
    page.driver.execute_script(
        "const { prototype } = WebGL2RenderingContext, { readPixels } = prototype;"
        "prototype.readPixels = function (...given) {"
        "  if (given[6] !== 0) throw new Error('synchronous'); readPixels.apply(this, given); };"
        "prototype.finish = null;"
    )
    for name in ("lcos_600", "green_microled"):
        page.set(panel=f"page_{name}.json", seen=False, auto=True, background=1.5)
        player = player_for(name)
        expected = player.settle(frame, power="auto", background_nits=10**1.5)
        page.wait_for_budget(player.report["budget_mw"])
        assert near(page.picture("student"), expected.emitted, 0.97 if "green" in name else 0.999)
        assert "from another device" in page.element("caveat").text
        assert page.element("colour").is_enabled() == (name == "lcos_600")
        slider = float(page.element("power").get_property("value"))
        assert slider == pytest.approx(player.auto.power, abs=0.01) and abs(slider - 0.2) > 0.05
    assert page.element("colour-value").text == "none on this panel"
    assert not browser.errors(page.driver)
    page.driver.refresh()


def test_the_sliders_have_names_and_a_cap_under_black_is_explained(page, kit_folder):
    page.wait_for_budget(0.2 * truth.milliwatts(lp.read_image(kit_folder / "test_frame.png")))
    sliders = page.driver.find_elements("css selector", "[type=range]")
    assert [(x.accessible_name, x.get_attribute("aria-valuetext")) for x in sliders] == [
        ("Power", "20%"),
        ("Ambient light", "12 cd/m²"),
        ("Colour restored", "0%"),
    ]
    page.set(cap=500)
    note = browser.wait(page.driver, lambda: page.element("cap-note").text)
    assert "977.3 mW when it is black" in note and "500 mW" in note
    page.set(cap="")
    browser.wait(page.driver, lambda: not page.element("cap-note").text)


def test_a_failed_download_leaves_the_page_working(page, kit_folder, player_for):
    frame = lp.read_image(kit_folder / "test_frame.png")
    page.wait_for_budget(0.2 * truth.milliwatts(frame))
    problem, menu = page.element("problem"), page.element("panel")
    page.missing |= {"/page_green_microled.json", "/page_lcos_600_predictor.onnx"}
    for name in ("green_microled", "lcos_600"):
        page.set(panel=f"page_{name}.json")
        browser.wait(page.driver, lambda name=name: f"({name}) could not be loaded" in problem.text)
        assert menu.get_property("value") == "kit.json"
    page.set(power=0.4)
    budget = pytest.approx([0.4 * truth.milliwatts(frame)], rel=0.05)
    browser.wait(page.driver, lambda: page.powers()[1:2] == budget)
    assert "lcos_600" in problem.text

    page.missing.clear()
    page.set(panel="page_lcos_600.json")
    browser.wait(page.driver, lambda: not problem.text)
    (player := player_for("lcos_600")).settle(frame, power=0.4, background_nits=12.0)
    page.wait_for_budget(player.report["budget_mw"])
    browser.errors(page.driver)
    page.set(panel="kit.json", power=0.2)


def test_the_web_host_follows_a_sensor_and_runs_the_exact_mode(page, kit_folder):
    nits = np.repeat([30.0, 300, 0.5], 60) * np.random.default_rng(0).uniform(0.8, 1.2, 180)
    nits[150:160] = -1  # Missing readings, while the power falls.
    powers, pixels = page.driver.execute_script(
        """const [nits] = arguments;
        return (async () => {
          const { Kit, loadPrograms, text } = await import("./host.js");
          const { AutoPower } = await import("./auto_power.js");
          const auto = new AutoPower(JSON.parse(await text("auto_power.json")));
          const manifest = JSON.parse(await text("kit.json"));
          const gl = new OffscreenCanvas(1, 1).getContext("webgl2");
          const dim = ({ power }) => ({ gains: new Float32Array(25 * 33 * 25).fill(power[0]) });
          const kit = new Kit(gl, manifest, await loadPrograms(gl, manifest), dim);
          const image = Object.assign(new Image(), { src: manifest.test.frame });
          await image.decode();
          await kit.map(image, { power: 0.3 });
          return [nits.map(x => auto.update(x, 0.5, 20)), [...kit.read("mapped")]];
        })();""",
        nits.tolist(),
    )
    auto = AutoPower(json.loads((kit_folder / "auto_power.json").read_text()))
    np.testing.assert_allclose(powers, [auto.update(x, 0.5, 20) for x in nits])
    frame = lp.read_image(kit_folder / "test_frame.png")
    assert near(
        np.reshape(pixels, (96, 96, 4))[..., :3], 255 * truth.srgb(0.3 * truth.light(frame))
    )


def test_the_page_maps_images_clips_and_a_camera(page, kit_folder, tmp_path):
    frame = lp.read_image(kit_folder / "test_frame.png")
    page.wait_for_budget(0.2 * truth.milliwatts(frame))
    over_background = page.picture("student")
    page.set(seen=False)
    expected = lp.read_image(kit_folder / "test_expected.png")
    browser.wait(page.driver, lambda: near(page.picture("student"), expected))
    seen = truth.srgb(np.minimum((truth.light(expected) + 1 / 30) / (0.26 + 1 / 30), 1))
    assert np.abs(over_background - 255 * seen).mean() < 1

    lp.write_image(tmp_path / "screen.png", SCREEN)
    page.set(power=0.4, background=np.log10(36), colour=1)
    page.element("file").send_keys(str(tmp_path / "screen.png"))
    page.wait_for_budget(0.4 * truth.milliwatts(SCREEN))
    options = {"display": lp.Display(), "restore_color": 1.0}
    assert near(
        page.picture("student"), lp.student.apply(lp.load_weights(), SCREEN, 0.4, 36.0, **options)
    )
    assert near(page.picture("uniform"), 255 * truth.srgb(0.4 * truth.light(SCREEN)))
    for name in ("uniform", "student"):
        assert 0.38 < truth.share(page.picture(name), SCREEN) <= 0.4
        assert page.powers(name)[0] == pytest.approx(
            truth.milliwatts(page.picture(name)), rel=0.005
        )
    page.set(cap=980)
    page.wait_for_budget(980 - 977.2813229)
    assert not browser.errors(page.driver)

    pytest.importorskip("av", reason="the rest needs the video extra")
    clips.write(tmp_path / "clip.mp4", [0 * SCREEN + 100] * 3 + [0 * SCREEN + 200] * 3, rate=5)
    page.set(cap="", colour=0)
    page.element("file").send_keys(str(tmp_path / "clip.mp4"))
    for code in (100, 200):
        page.wait_for_budget(0.4 * truth.milliwatts(0 * SCREEN + code), 0.05, is_still=False)

    # A canvas stands in for the camera, so that no real one is ever opened.
    page.driver.execute_script(
        "const canvas = document.createElement('canvas'), pen = canvas.getContext('2d');"
        "pen.fillStyle = '#00f'; setInterval(() => pen.fillRect(0, 0, 300, 150), 50);"
        "navigator.mediaDevices.getUserMedia = async () => canvas.captureStream();"
    )
    page.element("camera").click()
    page.wait_for_budget(0.4 * truth.MILLIWATTS[2], 0.05, is_still=False)
    assert not browser.errors(page.driver)

    (tmp_path / "<b>.png").write_text("no picture")
    page.element("file").send_keys(str(tmp_path / "<b>.png"))
    assert browser.wait(page.driver, lambda: page.element("problem").text).startswith("<b>.png: ")


@pytest.mark.parametrize(
    ("runtime", "cause"), [("absent", "is not at"), ("//localhost:{port}/ort", "on this server")]
)
def test_a_wrong_runtime_gets_one_line(page, runtime, cause):
    port = page.address.split(":")[-1].strip("/")
    tab = page.driver.current_window_handle
    page.driver.switch_to.new_window()
    page.driver.get(f"{page.address}?ort={runtime.format(port=port)}")
    assert cause in browser.wait(page.driver, lambda: page.element("problem").text)
    browser.errors(page.driver)
    page.driver.close()
    page.driver.switch_to.window(tab)
