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
