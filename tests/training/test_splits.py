"""Which images are held out together."""

import numpy as np
import pytest

from lowpowar_jax import InputError
from lowpowar_jax._src.training import splits


def together(names, **sha256s):
    """Returns the groups of names that no split parts, among splits of many sizes."""
    sides = {name: [] for name in names}
    for count in range(1, 40):
        others = [f"other/{'0z'[index % 2]}{index}.png" for index in range(count)]
        held = splits.held_out([(name, sha256s.get(name, name)) for name in names + others], 0.5)
        for name in names:
            sides[name].append(name in held)
    return {frozenset(n for n in names if sides[n] == side) for side in sides.values()}


@pytest.mark.parametrize(
    "groups",
    [
        ["scene1/frame.png", "scene2/frame.png", "frame.png"],
        ["a/x.jpg a/x.png a/x~1-0.png a/x~2-7.png", "b/x.jpg b/x~1-1.png"],
        ["photos/x.jpg varied1/photos/x~1.png varied2/photos/x~2.png", "screens/x.png"],
        ["photos/x.jpg varied1/x~1.png x~2.png", "photos/y.jpg"],
        ["varied1/x~1.png varied2/x~2.png", "varied1/y~1.png"],
        ["a/x.jpg b/x.jpg unknown/x~1.png", "a/y.jpg"],
    ],
    ids=str,
)
def test_a_source_is_known_by_its_folder_and_keeps_its_variants(groups):
    assert together(" ".join(groups).split()) == {frozenset(each.split()) for each in groups}


def test_copies_of_an_image_stay_together():
    groups = together(["a/x.png", "a/x~1.png", "y.png", "z.png"], **{"y.png": "a/x.png"})
    assert groups == {frozenset(["a/x.png", "a/x~1.png", "y.png"]), frozenset(["z.png"])}


@pytest.mark.parametrize("by_folder", [False, True])
def test_where_no_stem_is_shared_every_version_splits_alike(by_folder):
    stems = sorted(f"{number}{ending}" for number in range(25) for ending in ("", "-b"))
    names = [f"{'ba'[i % 2]}/{s}{end}" for i, s in enumerate(stems) for end in (".jpg", "~1.png")]
    held = splits.held_out([(name, name) for name in names], 0.1, by_folder)
    expected = np.random.default_rng(0).choice(stems, 5, replace=False)
    assert held == {name for name in names if name[2:-4].removesuffix("~1") in expected}


def test_one_source_is_too_few():
    with pytest.raises(InputError, match="1 images are too few"):
        splits.held_out([("x.png", "1"), ("x~1.png", "2")], 0.1)
