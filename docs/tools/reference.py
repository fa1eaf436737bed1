"""A MkDocs hook that makes the reference: a page for each public module, and the lists of flags."""

import ast
import html
import inspect
import re
import runpy
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from unittest import mock

import absl.app  # noqa: F401  Its own flags must not be taken for a script's.
import griffe
from absl import flags
from absl.testing import flagsaver
from mkdocs.structure.files import File

import lowpowar_jax as lp
from lowpowar_jax._src.cli import options

ROOT = Path(__file__).parents[2]


def on_files(files: Any, config: Any) -> Any:
    modules = [name for name in lp.__all__ if inspect.ismodule(getattr(lp, name))]
    rest = [name for name in lp.__all__ if name not in modules]
    pages = {name: f"# `lowpowar_jax.{name}`\n\n::: lowpowar_jax.{name}\n" for name in modules}
    pages["lowpowar_jax"] = (
        f"# `lowpowar_jax`\n\n::: lowpowar_jax\n    options:\n      members: {rest}\n"
    )
    for name, content in pages.items():
        files.append(File.generated(config, f"reference/{name}.md", content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "flags.md":
        return markdown
    parts = [markdown, "## The command"]
    for name, (usage, names, _function) in options.COMMANDS.items():
        values = options.define(name)
        parts += [f"### `lowpowar {name}`", f"```text\n{usage}\n```"]
        parts.append(_table(f"lowpowar-{name}", (values[each] for each in names.split())))
    parts.append("## The scripts")
    for path in scripts():
        usage = ast.get_docstring(ast.parse(path.read_text("utf-8")), clean=False) or ""
        parts += [f"### `{path.name}`", html.escape(usage, False)]
        parts.append(_table(path.name, flags_of(path).values()))
    return "\n\n".join(parts)


def scripts() -> list[Path]:
    """Returns the experiments that take flags."""
    paths = sorted(ROOT.glob("experiments/*.py"))
    return [path for path in paths if "launch(" in path.read_text("utf-8")]


def flags_of(script: Path) -> dict[str, flags.Flag]:
    """Returns the flags that a script defines, without running it."""
    with flagsaver.flagsaver(), mock.patch.object(sys, "path", [str(script.parent), *sys.path]):
        before = set(flags.FLAGS)
        runpy.run_path(str(script))
        return {name: flags.FLAGS[name] for name in flags.FLAGS if name not in before}


def _table(program: str, listed: Iterable[flags.Flag]) -> str:
    """Each flag gets an anchor, from which search.py makes an entry in the index."""
    rows = []
    for flag in listed:
        text = html.escape(flag.help, False).replace("|", r"\|")
        if default := (flag.default_as_str or "").strip("'"):
            text += f"<br>Default: <code>{html.escape(default).replace(',', ',<wbr>')}</code>"
        rows.append(f'| <code id="{program}--{flag.name}">--{flag.name}</code> | {text} |')
    return "\n".join(["| Flag | Meaning |", "|---|---|", *rows]) if rows else ""


class Doctests(griffe.Extension):
    """Griffe shows doctests as code only under the heading "Examples"."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(
                r"(?m)^Example:(?=\n +>>>)", "Examples:", obj.docstring.value
            )
