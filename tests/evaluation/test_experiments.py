import re

import jax
import numpy as np
import pytest
from PIL import Image
from study import sheets

import lowpowar_jax as lp
from lowpowar_jax._src.evaluation import contenders
from lowpowar_jax.teacher import Optimize
from tests import scripts, truth

QUICK = f"--flagfile={scripts.EXPERIMENTS}/flags/evaluate_quick.flags"
OWN_METHOD = """
def squared(image, power, background_nits):
    return (image / 255) ** 2

def misshapen(image, power, background_nits):
    return image[1:]
"""


@pytest.fixture
def flags(tmp_path):
    (tmp_path / "images").mkdir()
    Image.fromarray(lp.sample_image()).save(tmp_path / "images" / "<b>&.png")
    (tmp_path / "own.py").write_text(OWN_METHOD)
    return [QUICK, "--side=32", f"--foregrounds={tmp_path}/images", f"--output={tmp_path}/out"]


def test_own_methods_join_a_resumed_comparison(flags, tmp_path):
    out = tmp_path / "out"
    scripts.call("evaluate", *flags, "--methods=uniform,network", "--originals")
    finished = {path: path.stat().st_mtime_ns for path in out.glob("parts/*")}
    original = lp.read_image(out / "originals" / "<b>&.png")
    for percent in (100, 80, 60):
        (folder := tmp_path / "mapped" / f"ratio30_power{percent}").mkdir(parents=True)
        Image.fromarray(original // 2).save(folder / "<b>&.png")

    methods = f"--methods=uniform,network,mine={tmp_path}/own.py:squared,stored={tmp_path}/mapped"
    printed = scripts.run("evaluate", *flags, methods).stdout
    assert "| 30 | stored |" in printed and "| Saved at equal JOD, 30:1 | At 60% |" in printed
    assert finished and all(path.stat().st_mtime_ns == time for path, time in finished.items())
    rows = sheets.read_csv(out / "results.csv")
    assert len(rows) == 4 * 2 * 3 and {row["image"] for row in rows} == {"<b>&.png"}
    assert all(float(row["power_used"]) <= float(row["power"]) + 1e-6 for row in rows)
    stored = next(r for r in rows if (r["method"], r["background"]) == ("stored", "flat"))
    test, reference = (0.18 + 359.82 * truth.light(x) for x in (original // 2, original))
    assert float(stored["jod"]) == pytest.approx(
        float(lp.cvvdp.jod(test + 12, reference)), abs=1e-3
    )
    assert "&lt;b&gt;&amp;.png" in (out / "report.html").read_text()
    assert sheets.read_csv(out / "savings.csv")
    assert Image.open(out / "pictures_1.png").height > 2 * 32

    for flag, cause in [
        ("--ratios=3", r"ratios=\[30.0\], not \[3.0\]"),
        (f"--methods=mine={tmp_path}/own.py:misshapen", r"gave shape \(31, 32, 3\)"),
        (f"--methods=mine={tmp_path}/own.py:absent", "^--methods: .* has no function absent"),
        ("--restore_color=0,2", "^--restore_color"),
        ("--metrics=ssim", "^--metrics: ssim"),
        ("--displays=paper,lcos_600", "holds a comparison on one display"),
        ("false", "false is not a flag"),
        ("--sweep=steps=5,10 --sweep=pull=0,1", "^--sweep takes one field"),
    ]:
        (line,) = scripts.call("evaluate", *flags, *flag.split(), status=1).stderr.splitlines()
        assert re.search(cause, line.removeprefix("error: "))


@pytest.mark.parametrize(
    ("script", "start"), [("evaluate", scripts.call), ("ablate_teacher", scripts.run)]
)
def test_help_lists_the_shared_flags(script, start):
    printed = start(script, "--help").stdout
    assert all(f in printed for f in ("--foregrounds:", "--restore_color:", "--[no]fill:"))


def test_an_entry_is_run_again_when_what_is_behind_it_changes(tmp_path):
    script, output = tmp_path / "own.py", tmp_path / "ratio30_power20" / "a.png"
    output.parent.mkdir()
    entries = f"a={script}:squared", f"a={tmp_path}"

    def identities():
        return [contenders.by_label(entry)["a"].users_part() for entry in entries]

    script.write_text(OWN_METHOD)
    before = identities()
    assert identities() == before
    script.write_text(OWN_METHOD.replace("** 2", "** 3"))
    output.touch()
    assert not set(identities()) & set(before)

    shipped = lp.load_weights()
    halved = jax.tree.map(lambda x: np.asarray(x) / 2, shipped)
    methods = [shipped, halved, Optimize(), Optimize(pull=0.0)]
    assert len({contenders.by_label({"a": method})["a"].users_part() for method in methods}) == 4


def test_the_precise_background_is_an_argument_to_the_solver(flags, tmp_path):
    scripts.call("ablate_teacher", *flags, "--groups=background", "--powers=90%", "--metrics=jod")
    jod = {
        (r["method"], r["background"]): float(r["jod"])
        for r in sheets.read_csv(tmp_path / "out/results.csv")
    }
    assert jod["precise background", "flat"] == pytest.approx(jod["optimize", "flat"], abs=0.02)
    assert jod["precise background", "dead_leaves"] != jod["optimize", "dead_leaves"]
    assert np.isfinite(list(jod.values())).all()


def test_a_sweep_starts_from_the_default_solver(flags, tmp_path):
    Image.fromarray(lp.sample_image("cat")).save(tmp_path / "images" / "cat.png")
    setting = "--powers=90%", "--backgrounds=flat", "--metrics=jod,contrast_error"
    sweep = "--sweep=operator.anchors.stride=16,128"
    printed = scripts.call("evaluate", *flags, *setting, sweep).stdout
    fine, usual = sheets.read_csv(tmp_path / "out/sweep.csv")
    assert [row["operator.anchors.stride"] for row in (fine, usual)] == ["16", "128"]
    default = sheets.read_csv(tmp_path / "out/gains.csv")[0]
    assert (default["method"], default["metric"]) == ("optimize", "jod")
    assert [usual[x] for x in ("gain", "gain_low", "gain_high")] == [
        default[x] for x in ("mean", "low", "high")
    ]
    assert fine["jod"] != usual["jod"] and "| 16 | optimize | 30 | 0.9 |" in printed
    assert np.ptp(Image.open(tmp_path / "out/sweep.png").convert("L")) > 200

    changed = "--methods=mine=optimize", "--solver=operator.anchors.stride=16"
    scripts.call("evaluate", *flags, *setting, *changed)
    mine = sheets.read_csv(tmp_path / "out/gains.csv")[0]
    assert (mine["method"], mine["mean"]) == ("mine", fine["gain"])


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (["--sweep=steps"], "--sweep=steps: must be FIELD=A,B,C"),
        (["--sweep=steps=5,,7"], "must be FIELD=A,B,C"),
        (["--sweep=stride=8,16"], "--sweep=stride=8: Optimize has no 'stride'"),
        (["--sweep=steps=5,many"], "--sweep=steps=many: steps must be"),
        (["--sweep=steps=5", "--methods=network"], "--sweep needs a solver"),
        (["--sweep=steps=5", "--metrics=artefacts"], "--sweep needs a measure"),
        (["--solver=steps=5", "--methods=network"], "--solver needs a solver"),
        (["--baseline=netwrk", "--methods=network"], "--baseline: unknown method"),
    ],
)
def test_a_bad_sweep_is_named_and_writes_nothing(flags, tmp_path, given, cause):
    (line,) = scripts.call("evaluate", *flags, *given, status=1).stderr.splitlines()
    assert cause in line and not (tmp_path / "out").exists()


def test_a_free_gain_for_each_pixel_games_the_metric(tmp_path):
    table = scripts.run("game_metric", f"--output={tmp_path}", "--side=24").stdout
    dimmed, gamed = map(float, table.splitlines()[-1].strip("| ").split("|")[1:])
    assert gamed < dimmed and (tmp_path / "gamed.png").exists()
