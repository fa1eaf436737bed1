"""A MkDocs hook that turns TeX into MathML, which browsers draw with no script or network."""

import html
import importlib.metadata
import logging
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_LOG = logging.getLogger("mkdocs.hooks.equations")


def on_files(files: Any, config: Any) -> Any:
    # MathML needs a font with a MATH table, and many systems have none. This one is under the OFL.
    font = importlib.metadata.distribution("ziamath").locate_file(
        "ziamath/fonts/STIXTwoMath-Regular.ttf"
    )
    files.append(File.generated(config, "assets/math.ttf", abs_src_path=str(font)))
    return files


def on_page_content(content: str, **_: Any) -> str:
    return _MARKED.sub(lambda found: _mathml(found[1], html.unescape(found[2]).strip()), content)


def _mathml(tag: str, tex: str) -> str:
    mathml = convert(tex, display="inline" if tag == "span" else "block")
    # The converter prints a command that it does not know as text.
    if unknown := re.findall(r">(\\[a-zA-Z]+)<", mathml):
        _LOG.warning("Cannot draw %s in the equation %s", unknown[0], tex)
    return f'<{tag} class="equation">{mathml}</{tag}>'
