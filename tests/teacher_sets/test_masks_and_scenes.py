"""Each image is solved with its own mask and scene, and the set gives them back."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from lowpowar_jax import InputError, teacher_set
from tests.data.make_side_input_set import OPTIONS, SOLVER

STORED = Path(__file__).parents[1] / "data" / "formats_v4" / "side_input_set"


@pytest.fixture
def masks(images):
    """For image N, a 16-bit mask whose left half is 1000 (N + 1) and whose right half is black."""
    for image in images.rglob("*.png"):
        path = images.parent / "masks" / image.relative_to(images).with_suffix(".tif")
        path.parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(np.uint16([[1000 * (int(image.stem) + 1)] * 8 + [0] * 8])).save(path)
    return images.parent / "masks"


@pytest.fixture
def scenes(images):
    (folder := images.parent / "scenes").mkdir()
    for name, colour in {"3.png": "red", "sky.png": "blue"}.items():
        Image.new("RGB", (5, 9), colour).save(folder / name)
    return folder


def test_the_solver_and_the_samples_get_each_images_own(generate, replay, masks, scenes, tmp_path):
    for index in (1, 0):
        generate(importance=masks, backgrounds=scenes, hosts=2, host_index=index)
    solved = {int(image[24, 24, 0]): sides for image, *sides in replay.side_inputs}
    for red, (mask, scene) in solved.items():
        np.testing.assert_allclose(mask[:, :20], 1000 * (red + 1) / 65535, rtol=1e-5)
        assert mask.shape == (48, 48) and not mask[:, 28:].any()
        assert np.mean(scene @ [0.2126, 0.7152, 0.0722]) == pytest.approx(1, rel=1e-3)
    assert {int(scene[0, 0].argmax()) for _, scene in solved.values()} == {0, 2}
    assert len(solved) == 9 and solved[3][1][0, 0].argmax() == 0

    moved = masks.parent.rename(tmp_path / "moved")
    samples = list(teacher_set.open(moved / "set").samples())
    assert len(samples) == 36
    for sample in samples:
        mask, scene = solved[int(sample.image[24, 24, 0])]
        np.testing.assert_array_equal(sample.importance, mask)
        np.testing.assert_array_equal(sample.scene_nits, sample.background_nits * scene)


def test_one_mask_serves_all_and_is_not_taken_for_an_image(generate, replay, images):
    Image.new("L", (3, 3), 51).save(images / "gaze.png")
    assert len(generate(importance=images / "gaze.png")) == 9
    np.testing.assert_allclose([mask for _, mask in replay.side_inputs], 0.2, rtol=1e-6)
    Image.new("L", (3, 3), 99).save(other := images.parent / "other.png")
    (images / "gaze.png").unlink()
    generate(importance=other, on_problem=(problems := []).append)
    assert len(problems) == 9 and "gaze.png: has changed" in problems[0]


def test_a_bad_mask_spoils_only_its_image(generate, masks, output):
    (masks / "0.tif").unlink()
    Image.new("L", (3, 3)).save(masks / "1.tif")
    shutil.copy(masks / "2.tif", masks / "2.tiff")
    assert len(generate(importance=masks, on_problem=(problems := []).append)) == 6
    causes = "has 0 files for 0.png", "1.tif: is black", "has 2 files for 2.png"
    assert all(cause in line for cause, line in zip(causes, problems, strict=True))

    shutil.copy(masks / "4.tif", masks / "3.tif")
    generate(importance=masks, on_problem=(problems := []).append)
    assert f"{masks}/3.tif: has changed" in problems[0] and len(problems) == 4
    with pytest.raises(InputError, match=r"3\.tif: has changed"):
        list(teacher_set.open(output).samples())
    with pytest.raises(InputError, match=r'side_inputs is \["importance"\] there and \[\] here'):
        generate()
    with pytest.raises(InputError, match=r"absent\.png: cannot read"):
        generate(importance=masks / "absent.png")


def test_the_real_solver_uses_both_and_a_stored_set_of_version_4_opens(tmp_path):
    """The image is symmetric, so only the mask and the scene can make its halves differ."""
    sides = {"importance": STORED / "mask.png", "backgrounds": STORED / "scene.png"}
    made = teacher_set.generate(STORED / "images", tmp_path / "set", **sides, **OPTIONS)
    for stored in (made, teacher_set.open(STORED / "set", solver=SOLVER)):
        (sample,) = stored.samples()
        assert sample.importance[0, 0] > sample.importance[0, -1]
        assert sample.scene_nits[0, 0, 0] < sample.scene_nits[-1, 0, 0]
        (top_left, top_right), (bottom_left, _) = sample.mapping.parameters[0]
        assert top_left > 1.1 * top_right and top_left > 1.1 * bottom_left
