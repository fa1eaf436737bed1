"""Follows the manual as a reader would, and builds its site."""

import contextlib
import io
import re
import signal
import subprocess
import sys
from pathlib import Path

import clips
import jax
import numpy as np
import pytest
from absl.testing import flagsaver
from PIL import Image
from study import sheets

import lowpowar_jax as lp
from docs.tools import examples, reference
from lowpowar_jax._src.cli import main, options
from lowpowar_jax._src.formats import tables
from tests import browser, scripts, truth

ROOT = Path(__file__).parents[1]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
# The commands of these pages take hours, or need a cluster, so only their flags are checked.
# tests/kit makes and runs the kit.
LONG_PAGES = {"accelerators", "architecture", "benchmarks", "kit", "model_card", "results"}
# With flags that make them small. The others are measurements or long runs, with their own tests.
QUICK_SCRIPTS = {
    "analyze_study": [],
    "evaluate": ["--side=64"],
    "generate_teacher": ["--side=64"],
    "make_study": [],
    "train_student": ["--steps=50"],
    "vary_images": ["--side=64", "--count=4"],
}
NUMBER = r"\d+(?:\.\d+)?"
RESULTS = "return [...document.querySelectorAll('.md-search-result__link')].map(a => a.href)"
SEARCH = f"""const [box, query] = arguments;
    const list = document.querySelector(".md-search-result__list");
    const changed = new Promise(go => new MutationObserver(go).observe(list, {{childList: true}}));
    box.value = query;
    box.dispatchEvent(new KeyboardEvent("keyup"));
    await changed;
    {RESULTS}"""
pytestmark = pytest.mark.usefixtures("shared_training_steps")


def script_of(words):
    found = words[0] == "python" and re.fullmatch(r"experiments/(\w+)\.py", words[1])
    return found[1] if found else None


@pytest.mark.parametrize("name", PAGES)
def test_every_command_has_only_flags_that_exist(name):
    for block in examples.blocks(PAGES[name]):
        for words in block.commands():
            words = words[words[0] == "./run" :]
            if words[0] == "lowpowar":
                known = set(options.define(words[1]))
            elif script := script_of(words):
                known = set(reference.flags_of(ROOT / "experiments" / f"{script}.py"))
            else:
                continue
            given = {word[2:].partition("=")[0] for word in words if word.startswith("--")}
            assert given <= {*known, *(f"no{flag}" for flag in known), "flagfile", "help"}, words


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """Holds a small stand-in for each file that the pages call the reader's own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setitem(lp.teacher_set.generate.__kwdefaults__, "side", 64)
    Path("experiments").symlink_to(ROOT / "experiments")
    for name in ("photo", "cat", "screen", "page"):
        lp.write_image(f"images/{name}.png", lp.sample_image(name)[::4, ::4])
    lp.write_image("held_out/cat.png", lp.sample_image("cat")[::3, ::3])
    for suffix in ("png", "jpg"):
        lp.write_image(f"photo.{suffix}", lp.sample_image()[::4, ::4])
    clips.write(Path("clip.mp4"), list(clips.pop_up("screen", 12, 96)))
    Path("light.csv").write_text("seconds,lux\n0,100\n1,400\n")


def do_the_readers_part(words):
    """Reads the power meter, or answers the study's trials."""
    if "patterns/readings.csv" in words:
        rows = sheets.read_csv("patterns/readings.csv")
        colours = (np.uint8([[[row["red"], row["green"], row["blue"]]]]) for row in rows)
        readings = [20 + truth.milliwatts(colour) / 4 for colour in colours]
        rows = [row | {"power": mw} for row, mw in zip(rows, readings, strict=True)]
        tables.write_csv("patterns/readings.csv", rows)
    if "answers/" in words:
        rows = sheets.read_csv("study/trials.csv")
        tables.write_csv("answers/all.csv", [row | {"chosen_side": "left"} for row in rows])


def run_command(words):
    """Runs one of the package's commands. Others, such as pip, are left out."""
    do_the_readers_part(words)
    if words[0] == "lowpowar":
        with flagsaver.flagsaver(), pytest.raises(SystemExit) as stop:
            main.run(words[1:])
        assert not stop.value.code, (words, sys.stderr.getvalue())
    elif words[:2] == ["python", "-c"]:
        exec(words[2], {})
    elif any(word.startswith("--sweep") for word in words):
        return  # It compiles the solver for each value, and tests/evaluation runs a smaller one.
    elif script := script_of(words):
        scripts.call(script, *words[2:], *QUICK_SCRIPTS[script])


def follow(page):
    """Runs a page from top to bottom, and returns the variables of its programs."""
    names, printed = {}, io.StringIO()
    for block in examples.blocks(page):
        if block.file:
            Path(block.file).write_text(block.text)
        elif block.language == "text":
            shown, got = block.text, printed.getvalue()
            assert re.split(NUMBER, got) == re.split(NUMBER, shown)
            numbers = (np.float32(re.findall(NUMBER, text)) for text in (got, shown))
            np.testing.assert_allclose(*numbers, rtol=0.015)
        else:
            printed = io.StringIO()
            with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
                if block.language == "python":
                    exec(block.text, names)
                for words in block.commands():
                    if script_of(words) not in (None, *QUICK_SCRIPTS):
                        break  # The rest of the block may need its result.
                    run_command(words)
    return names


@pytest.mark.parametrize("name", sorted(PAGES.keys() - LONG_PAGES - {"training", "baselines"}))
def test_a_page_works_as_written(name, readers_folder):
    follow(PAGES[name])


def test_the_guides_baseline_meets_its_budget_and_is_compared_with(readers_folder):
    follow(PAGES["baselines"])
    rows = [x for x in sheets.read_csv("runs/clipping/results.csv") if x["method"] == "clipping"]
    assert rows and all(0.97 < float(x["power_used"]) / float(x["power"]) < 1.001 for x in rows)
    assert max(float(row["dimmed"]) for row in rows) < 1e-4
    gains = sheets.read_csv("runs/clipping/gains.csv")
    assert {(x["method"], x["baseline"]) for x in gains} == {
        ("uniform", "clipping"),
        ("network", "clipping"),
    }


def test_the_training_guide_makes_a_student_that_beats_dimming(readers_folder):
    names = follow(PAGES["training"])
    assert np.mean([row["gain"] for row in names["results"].rows if row["method"] == "student"]) > 0
    # The plain loop's weights explain most of what untrained ones, which answer zero, leave.
    narrow, loss = lp.load_weights("narrow.npz"), jax.jit(names["loss"])
    trained = np.mean([loss(narrow.parameters, *example) for example in names["examples"]])
    assert narrow.config.width == 0.25
    assert trained < 0.5 * np.mean([np.var(example[-1]) for example in names["examples"]])


@pytest.mark.parametrize("name", ["panels", "tutorial_oled", "tutorial_lcos", "tutorial_green"])
def test_the_pictures_are_from_todays_weights(name):
    with Image.open(ROOT / "docs" / "images" / f"{name}.jpg") as picture:
        assert picture.info["comment"] == examples.weights_stamp(), "run draw_pictures.py"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", f"--site-dir={folder}"]
    built = subprocess.run(build, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    return folder


def test_the_site_needs_no_network(site):
    for page in site.rglob("*.html"):
        assert not re.search(r'<(script|link|img)\b[^>]*="(https?:)?//', page.read_text("utf-8"))


def test_search_finds_names_and_every_flag_with_its_definition_first(site):
    listed = (site / "flags.html").read_text("utf-8")
    defined = sorted(set(re.findall(r'<code id="[^"]+">(--\w+)<', listed)))
    assert {"--power_mw", "--sweep"} < set(defined)
    with browser.chromium() as chromium:
        chromium.get((site / "index.html").as_uri())
        box = chromium.find_element("name", "query")
        box.send_keys("--power_mw")

        def shows_definition():
            links = chromium.execute_script(RESULTS)
            return len(links) > 1 and links[1].endswith("--power_mw")

        browser.wait(chromium, shows_definition)

        def search(query):
            return [re.sub(r"\?[^#]*", "", x) for x in chromium.execute_script(SEARCH, box, query)]

        assert any("reference/display.html" in link for link in search("auto_power"))
        assert "flags.html" not in search("video")[0]
        for query, flag in [
            *((x, x) for x in defined),
            ("--nofill", "--fill"),
            ("--side=64", "--side"),
        ]:
            page, section, *_ = search(query)
            assert page.endswith("/flags.html") and section.endswith(flag), query
        assert any("command.html" in link for link in search("--power_mw"))
        assert not browser.errors(chromium)


def test_no_equation_is_cut_off_on_a_phone(site):
    pages = [x for x in site.rglob("*.html") if '<div class="equation">' in x.read_text("utf-8")]
    assert site / "method.html" in pages
    with browser.chromium() as chromium:
        screen = {"width": 360, "height": 800, "deviceScaleFactor": 1, "mobile": True}
        chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        for page in pages:
            chromium.get(page.as_uri())
            outside = chromium.execute_script(
                """await document.fonts.ready;
                   const column = document.querySelector(".md-content").getBoundingClientRect();
                   return [...document.querySelectorAll("math")].filter(math => {
                     const { left, right } = math.getBoundingClientRect();
                     return left < column.left - 1 || right > column.right + 1;
                   }).map(math => math.textContent)"""
            )
            assert not outside and "arithmatex" not in chromium.page_source, page
