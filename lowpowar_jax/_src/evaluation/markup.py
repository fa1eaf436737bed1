"""Pieces of HTML. Any text that did not come from here is escaped, so a name stays a name."""

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Markup that is safe as it is."""


def tag(name: str, /, *children: str | Iterable[str], **attributes: object) -> Html:
    """Returns an element. `class_` stands for `class`, and `aria_label` for `aria-label`."""
    spelt = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(printable(str(value)))}"'
        for key, value in attributes.items()
        if value is not None
    )
    end = "" if name in ("img", "input") else f"</{name}>"
    return Html(f"<{name}{spelt}>{joined(children)}{end}")


def joined(children: str | Iterable[str | Iterable[str]]) -> Html:
    if isinstance(children, str):
        return children if isinstance(children, Html) else Html(html.escape(printable(children)))
    return Html("".join(map(joined, children)))


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> Html:
    """Returns a table in which the header's first cell is the title, and a row's first its name."""
    head = tag("tr", tag("td"), (tag("th", name, scope="col") for name in header[1:]))
    body = (
        tag("tr", tag("th", name, scope="row"), (tag("td", cell) for cell in cells))
        for name, *cells in rows
    )
    whole = tag("table", tag("caption", header[0]), tag("thead", head), tag("tbody", body))
    return tag("div", whole, class_=f"scroll {kind}")


def printable(text: str) -> str:
    """Spells out the bytes of a file name that is not valid Unicode."""
    return text.encode(errors="backslashreplace").decode()
