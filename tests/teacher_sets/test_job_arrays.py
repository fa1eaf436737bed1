"""Tasks with no coordinator, which run at any time and in any order."""

import json
import shutil
import threading
from concurrent import futures

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax import InputError, teacher_set
from lowpowar_jax._src.teacher_sets import batching, manifest, paths


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name[0] != ".")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


@pytest.mark.parametrize("order", [(1, 0), (2, 2, 0, 2, 1), range(11, -1, -1)], ids=str)
def test_the_last_task_leaves_what_one_host_would(order, generate, replay, output):
    hosts, summary = len(set(order)), output / "summary.json"
    for index in order:
        assert not summary.exists()
        stored = generate(hosts=hosts, host_index=index)
    assert len(stored.names) == 9 and sorted(replay.solved) == list(range(9))
    generate(output=output.with_name("alone"))
    assert files(output) == files(output.with_name("alone"))


@pytest.mark.parametrize("seed", range(8))
def test_tasks_may_overlap_be_pre_empted_and_be_repeated(
    seed, generate, replay, output, monkeypatch
):
    generate(output=output.with_name("alone"))
    random, write = np.random.default_rng(seed), paths.write
    doomed = set(random.choice(12, 4, replace=False))
    writes, together = iter(range(1000)), threading.Barrier(6, timeout=60)

    def pre_empted(path, content):
        if next(writes) in doomed:
            raise KeyboardInterrupt
        write(path, content)

    def task(index):
        together.wait()
        while True:
            try:
                return generate(hosts=3, host_index=index)
            except KeyboardInterrupt:
                continue

    monkeypatch.setattr(paths, "write", pre_empted)
    with futures.ThreadPoolExecutor(6) as pool:
        list(pool.map(task, map(int, random.permutation([0, 1, 2] * 2))))
    assert files(output) == files(output.with_name("alone"))


def test_a_set_that_another_task_starts_meanwhile_is_joined(generate, monkeypatch):
    visible = paths.visible

    def overtaken(folder):
        monkeypatch.setattr(paths, "visible", visible)
        generate(hosts=2, host_index=0)
        return visible(folder)

    monkeypatch.setattr(paths, "visible", overtaken)
    assert len(generate(hosts=2, host_index=1).names) == 9


def test_a_task_with_other_settings_is_refused(generate, output):
    generate(hosts=2, host_index=1)
    with pytest.raises(InputError, match="side is 48 there and 64 here"):
        generate(hosts=2, host_index=0, side=64)
    assert manifest.read(str(output)).settings.side == 48


@pytest.mark.parametrize("name", ["1.png", "1" + "x" * 250 + ".png"], ids=["broken", "long"])
def test_an_image_that_cannot_be_solved_is_its_own_tasks_problem(name, generate, images, output):
    (images / "1.png").rename(images / name)
    if name == "1.png":
        (images / name).write_bytes(b"\x89PNG")
    problems = []
    generate(hosts=2, host_index=1, on_problem=problems.append)
    generate(hosts=2, host_index=0)
    summary = json.loads((output / "summary.json").read_text())
    assert len(problems) == 1 and (summary["images"], summary["skipped"]) == (8, [name])


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_an_array_mends_a_set_whose_images_and_records_have_changed(
    order, generate, images, output
):
    generate()
    (images / "sub").rename(images / "other")
    for old, new in (("0.png", "spare.png"), ("1.png", "0.png"), ("spare.png", "1.png")):
        (images / old).rename(images / new)
    Image.new("RGB", (8, 6), (77, 0, 0)).save(images / "new.png")
    (images / "5.png").unlink()
    (output / "records" / "2.png.npz").write_bytes(b"PK")
    alone = shutil.copytree(output, output.with_name("alone"))
    generate(output=alone)
    for index in order:
        generate(hosts=2, host_index=index)
    assert files(output) == files(alone) and len(teacher_set.open(output).usable_names()) == 9


def test_every_task_and_every_restart_asks_for_one_program(generate, replay, output, monkeypatch):
    asked = []
    monkeypatch.setattr(batching, "plan", lambda *plan: asked.append(plan) or replay)
    for index in (0, 1):
        generate(hosts=2, host_index=index)
    (output / "records" / "4.png.npz").unlink()
    generate(hosts=2, host_index=0)
    assert len(asked) == 3 and len(set(asked)) == 1
