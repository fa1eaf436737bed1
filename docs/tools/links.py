"""A MkDocs hook that lets the pages link to any file of the repository, as plain Markdown does.

README.md becomes the home page, and a public module becomes its reference. Any other linked file
gets a page under source/. If a link's text is a name, as in [`solve`](x.py), it leads to that
name's definition, and the build warns if the file has none.
"""

import ast
import json
import logging
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

from lowpowar_jax._src.kit import building

ROOT = Path(__file__).parents[2]
# Code comes first, so that `table[i](x)` is passed over and not taken for a link.
_LINK = re.compile(
    r"^```.*?^```|`[^`]*`|\[(?P<text>[^\[\]]*)\]\((?P<path>[^):#\s]+)(?:#(?P<anchor>[^)]*))?\)",
    re.DOTALL | re.MULTILINE,
)
_LOG = logging.getLogger("mkdocs.hooks.links")


def on_files(files: Any, config: Any) -> Any:
    waiting = ["README.md", *(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
    for path in waiting:  # It grows.
        if files.get_file_from_path(_page_of(path)) is None:
            files.append(File.generated(config, _page_of(path), content=_as_markdown(path)))
        if path.endswith(".md"):
            links = _LINK.finditer((ROOT / path).read_text("utf-8"))
            targets = {_target(path, link) for link in links if link["path"]}
            waiting += sorted(each for each in targets - set(waiting) if (ROOT / each).is_file())
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    here = page.file.src_uri
    path = {"index.md": "README.md"}.get(here, f"docs/{here}")
    if here.startswith("source/"):
        path = here.removeprefix("source/").removesuffix(".md")

    def moved(link: re.Match[str]) -> str:
        if not link["path"]:
            return link[0]
        target = _target(path, link)
        anchor = link["anchor"] or _definition(target, link["text"])
        url = posixpath.relpath(_page_of(target), posixpath.dirname(here) or ".")
        return f"[{link['text']}]({url}{'#' * bool(anchor)}{anchor})"

    return _LINK.sub(moved, markdown)


def on_page_content(content: str, page: Any, **_: Any) -> None:
    # MkDocs checks links against the anchors that it made itself, and misses those of code.
    page.present_anchor_ids.update(re.findall(r' id="([^"]+)"', content))


def _target(path: str, link: re.Match[str]) -> str:
    return posixpath.normpath(posixpath.join(posixpath.dirname(path), link["path"]))


def _module(path: str) -> str:
    """Returns the name of the public module in that file, or nothing."""
    found = re.fullmatch(r"(lowpowar_jax)/(?:__init__|([a-z]\w*))\.py", path)
    return ".".join(filter(None, found.groups())) if found else ""


def _page_of(path: str) -> str:
    if path == "README.md":
        return "index.md"
    if module := _module(path):
        return f"reference/{module.rpartition('.')[2]}.md"
    return path.removeprefix("docs/") if path.startswith("docs/") else f"source/{path}.md"


def _definition(path: str, text: str) -> str:
    """Returns the anchor of the function or class that a link's text names, if it names one."""
    named = re.fullmatch(r"`([\w.]+)(?<!\.py)`", text)
    if not (named and path.endswith(".py") and (ROOT / path).is_file()):
        return ""
    if module := _module(path):
        name = named[1].rpartition(".")[2]
        return "" if module.endswith(f".{name}") else f"{module}.{name}"
    node: Any = ast.parse((ROOT / path).read_text("utf-8"))
    for name in named[1].removeprefix(f"{Path(path).stem}.").split("."):
        found = [each for each in ast.walk(node) if getattr(each, "name", None) == name]
        if not found:
            _LOG.warning("A link names %s, which %s does not define", named[1], path)
            return ""
        node = found[0]
    return f"__codelineno-0-{node.lineno}"


def _as_markdown(path: str) -> str:
    text = (ROOT / path).read_text("utf-8")
    if path.endswith("kit/assets/README.md"):  # A template, shown as for the default size.
        return building.fill_blanks(text, width=600, height=600)
    if path.endswith(".md"):
        return text
    if path.endswith(".ipynb"):
        title, _, *cells = json.loads(text)["cells"]  # The second cell installs the package.
        note = f"This is a saved run of `{path}`. To change it, open it in Jupyter or Colab."
        return "\n\n".join([_cell(title), note, *map(_cell, cells)])
    code = f'````{Path(path).suffix[1:] or "text"} linenums="1"\n{text}````'
    return f"---\nsearch: {{exclude: true}}\nhide: [toc]\n---\n# `{path}`\n\n{code}\n"


def _cell(cell: dict[str, Any]) -> str:
    source = "".join(cell["source"])
    parts = [source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```"]
    for output in cell.get("outputs", ()):
        if "text" in output:
            parts.append(f"```text\n{''.join(output['text'])}```")
        else:
            picture = "".join(output["data"]["image/jpeg"].split())
            parts.append(f'<img alt="The output" src="data:image/jpeg;base64,{picture}">')
    return "\n\n".join(parts)
