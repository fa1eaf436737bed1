import pytest

from lowpowar_jax._src import local
from lowpowar_jax._src.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "notes.txt"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends(path, encoding, line_end):
    path.write_bytes(f"cd/m²{line_end}猫 42{line_end}".encode(encoding))
    assert local.read_text(path) == "cd/m²\n猫 42\n"


def test_a_code_page_is_guessed_only_on_request(path):
    path.write_bytes("light\ncd/m²".encode("cp1252"))
    assert local.read_text(path, legacy=True) == "light\ncd/m²"
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        local.read_text(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (b"PK\x03\x04sheet", "workbook"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_refusals(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"notes.txt: .*{cause}"):
        local.read_text(path)
