from pathlib import Path

import clips
import pytest

import lowpowar_jax as lp

PHOTO = lp.sample_image()[::16, ::16]


@pytest.fixture(autouse=True)
def inputs(lowpowar):
    lp.write_image("a.png", PHOTO)
    clips.write(Path("a.mkv"), [PHOTO] * 2)


@pytest.mark.parametrize(("name", "version"), [("out.png", "tm"), ("out.jpg", "0.5.7")])
def test_the_file_reaches_the_target_and_a_tenth_less_does_not(lowpowar, name, version):
    metric = f"--metric_version={version}"

    def map_and_score(*flags):
        (record,) = lowpowar("map", "a.png", f"--output={name}", "--json", *flags).records
        (scored,) = lowpowar("score", name, "a.png", "--ratio=30", "--json", metric).records
        return record, scored["jod"]

    _, target = map_and_score("--power=0.35")
    record, jod = map_and_score(f"--target_jod={target}", metric)
    assert record["jod"] == pytest.approx(jod, abs=1e-4) and record["jod"] >= target
    assert map_and_score(f"--power={0.9 * record['power']}")[1] < target


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.png", "--target_jod=9.9"], "a.png: no power reaches 9.9 JOD; the best is"),
        (["a.png", "--target_jod=11"], "at most 10"),
        (["a.png", "--target_jod=5", "--power=0.2"], "give --power or --target_jod"),
        (["a.png", "--metric_version=tm"], "--metric_version is for --target_jod"),
        (["a.png", "--target_jod=5", "--metric_version=x"], "--metric_version: x is not"),
        (["a.mkv", "--target_jod=5"], "--target_jod maps only images"),
    ],
)
def test_what_cannot_be_done_gets_one_line_and_no_file(lowpowar, arguments, cause):
    output = Path(arguments[0]).with_stem("out")
    status, _, error = lowpowar("map", *arguments, f"--output={output}")
    assert status and cause in error and error.count("\n") == 1 and not output.exists()
