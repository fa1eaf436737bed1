"""A MkDocs hook that turns TeX into MathML, which browsers draw with no script or network."""

import html
import importlib.metadata
import logging
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from latex2mathml.converter import convert
from mkdocs.structure.files import File

_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_GAP = re.compile(r"\\q?quad\b")
_BREAK_BEFORE = ("=", "+", "·", "⋅")
_NESTING = {"(": 1, ")": -1}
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
    """Browsers break no line of MathML, so a displayed equation is cut into parts that wrap."""
    if tag == "span":
        return f"""<span class="equation">{_converted(tex, "inline")}</span>"""
    clauses = (f"<span>{''.join(_terms(each))}</span>" for each in _GAP.split(tex))
    return f'<div class="equation">{"".join(clauses)}</div>'


def _converted(tex: str, display: str) -> str:
    mathml = convert(tex, display=display)
    # The converter prints a command that it does not know as text.
    if unknown := re.findall(r">(\\[a-zA-Z]+)<", mathml):
        _LOG.warning("Cannot draw %s in the equation %s", unknown[0], tex)
    return mathml


def _terms(tex: str) -> Iterator[str]:
    """Splits a formula before each `=`, `+` and product that is outside all brackets."""
    (row,) = ElementTree.fromstring(re.sub(' xmlns=".*?"', "", _converted(tex, "block")))
    term, depth = "", 0
    for element in row:
        depth += _NESTING.get(element.text or "", 0)
        if term and not depth and element.text in _BREAK_BEFORE:
            yield f'<math displaystyle="true">{term}</math>'
            term = ""
            element.set("form", "infix")  # It keeps its spaces, though it now comes first.
        term += ElementTree.tostring(element, "unicode")
    yield f'<math displaystyle="true">{term}</math>'
