from lowpowar_jax._src.formats import folders


def test_all_that_is_left_out_is_counted_in_one_line(tmp_path, caplog):
    names = [
        "b.png",
        "sub/a.JPG",
        "clip.mp4",
        ".git/c.png",
        "._b.png",
        *(f"{n}.txt" for n in "wxyz"),
    ]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert folders.find_images(tmp_path) == [tmp_path / "b.png", tmp_path / "sub/a.JPG"]
    assert caplog.messages == [
        f"{tmp_path}: skipped 7 of 9 files: 2 hidden ('._b.png', '.git'); 1 video ('clip.mp4'); "
        "4 of no known image type ('w.txt', 'x.txt', 'y.txt', ...)"
    ]
    caplog.clear()
    assert folders.find_images(tmp_path / "sub") and not caplog.messages


def test_links_are_followed_unless_they_would_list_files_again(tmp_path, caplog):
    for name in ("set/train/a.png", "shared/b.png"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    links = {
        "set/valid": "../shared",
        "set/test": "../shared",
        "set/latest": "train",
        "set/up": "..",
        "set/gone": "absent",
        "shared/again": ".",
    }
    for name, target in links.items():
        (tmp_path / name).symlink_to(target)
    found = [path.relative_to(tmp_path / "set") for path in folders.find_images(tmp_path / "set")]
    assert [path.as_posix() for path in found] == ["test/b.png", "train/a.png", "valid/b.png"]
    assert caplog.messages == [
        f"{tmp_path / 'set'}: skipped 5 of 8 files: 1 linked to nothing ('gone'); "
        "4 linked back into this folder ('latest', 'test/again', 'up', ...)"
    ]
