"""Rewrites colab-requirements.txt from the list of packages that Colab publishes.

It keeps the packages that the file already names, and adds any others of requirements.txt.
"""

import argparse
import re
import urllib.request
from pathlib import Path

PUBLISHED = "https://raw.githubusercontent.com/googlecolab/backend-info/main/pip-freeze.txt"
HERE = Path(__file__).resolve().parent
HEADING = """\
# What Colab has installed, on Python 3.13, of the packages that we use.
# From pip-freeze.txt of googlecolab/backend-info, by refresh_colab_requirements.py.
"""


def by_name(requirements: str) -> dict[str, str]:
    """Returns each requirement under its package's name, as PEP 503 normalises it."""
    found = re.findall(r"^(([A-Za-z0-9][\w.-]*)[^\r\n]*)", requirements, re.MULTILINE)
    return {re.sub(r"[-_.]+", "-", name).lower(): line for line, name in found}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--source", type=Path, help=f"A copy of {PUBLISHED}, to read in its place.")
    parser.add_argument("--output", type=Path, default=HERE / "colab-requirements.txt")
    given = parser.parse_args()
    url = given.source.resolve().as_uri() if given.source else PUBLISHED
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            installed = by_name(response.read().decode())
    except (OSError, UnicodeDecodeError) as error:
        raise SystemExit(f"error: {url}: cannot read: {error}") from error
    # Others are installed from an address, which may be a file of Colab's own machine.
    pinned = {name: line for name, line in installed.items() if "==" in line}
    if missing := {"jax", "jaxlib", "flax"} - set(pinned):
        raise SystemExit(f"error: {url}: gives no version of {min(missing)}")
    lists = HERE / "colab-requirements.txt", HERE.parent / "requirements.txt"
    used = by_name("\n".join(path.read_text() for path in lists))
    lines = [f"{pinned[name]}\n" for name in sorted(used) if name in pinned]
    given.output.write_text(HEADING + "".join(lines))


if __name__ == "__main__":
    main()
