"""What the pictures and the tests need to know of the manual's examples."""

import hashlib
import re
import shlex
from pathlib import Path
from typing import NamedTuple

_BLOCK = re.compile(r"(?:as `([\w.]+)`:\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
_WEIGHTS = Path(__file__).resolve().parents[2] / "lowpowar_jax/_src/formats/assets/student.npz"


class Block(NamedTuple):
    """A fenced block. It has a `file` if the sentence before it ends with "as `NAME`:"."""

    file: str
    language: str
    text: str

    def commands(self) -> list[list[str]]:
        """Returns the words of each command in a block of shell."""
        lines = self.text.replace("\\\n", " ").splitlines() if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def blocks(page: Path) -> list[Block]:
    return [Block(*found) for found in _BLOCK.findall(page.read_text("utf-8"))]


def weights_stamp() -> bytes:
    """Returns the comment that ties a picture to the weights that it was drawn with."""
    return f"weights {hashlib.sha256(_WEIGHTS.read_bytes()).hexdigest()[:16]}".encode()
