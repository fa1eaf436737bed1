"""A MkDocs hook that makes search find flags, and work in a site that is opened from a folder.

The theme's search splits `--power_mw` into common words, and takes a dash to mean "without". So
each flag is indexed as one word of its own, and search.js turns a query for it into that word.
"""

import html
import json
import re
import string
from pathlib import Path
from typing import Any

from mkdocs.plugins import event_priority

# The theme loads a script from the network unless a polyfill's name has "iframe-worker" in it.
_SCRIPT = "assets/in-place-of-iframe-worker.js"
_MENTION = re.compile(r"(?<![\w-])--([a-z]\w*)")
# A row of the tables that reference.py writes.
_DEFINITION = re.compile(r'<code id="(([^"]+)--(\w+))">.*?<td>(.*?)</td>', re.DOTALL)
# A definition comes first when its flag is sought, and last when one of its words is.
_FIELDS = {"defines": {"boost": 1e6}, "mentions": {"boost": 1}}
_DEFINITION_BOOST = 1e-3


@event_priority(50)  # Before the theme's offline plugin.
def on_config(config: Any) -> None:
    config.extra["polyfills"] = [_SCRIPT]


@event_priority(-50)  # After the index is written, and before the offline plugin copies it.
def on_post_build(config: Any) -> None:
    site = Path(config.site_dir)
    words = _index_flags(site)
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    script = string.Template(Path(__file__).with_suffix(".js").read_text("utf-8")).substitute(
        words=json.dumps(words), worker=json.dumps(worker.read_text("utf-8"))
    )
    (site / _SCRIPT).write_text(script, "utf-8")


def _index_flags(site: Path) -> dict[str, str]:
    """Adds the flags to the search index, and returns the word that stands for each."""
    path = site / "search" / "search_index.json"
    index = json.loads(path.read_text("utf-8"))
    definitions = _DEFINITION.findall((site / "flags.html").read_text("utf-8"))
    # A switch is turned off as --noNAME.
    words = {no + flag: _word(flag) for no in ("no", "") for _, _, flag, _ in definitions}
    for section in index["docs"]:
        if flags := _MENTION.findall(f"{section['title']} {section['text']}"):
            section["mentions"] = " ".join(words.setdefault(flag, _word(flag)) for flag in flags)
    for anchor, program, flag, meaning in definitions:
        title = html.escape(f"--{flag} in {program.replace('-', ' ')}")
        text = re.sub("<.*?>", "", meaning.replace("<br>", " "))
        index["docs"].append(
            {"location": f"flags.html#{anchor}", "title": title, "text": f"<p>{text}</p>"}
            | {"defines": words[flag], "boost": _DEFINITION_BOOST}
        )
    index["config"]["fields"] |= _FIELDS
    path.write_text(json.dumps(index), "utf-8")
    return words


def _word(flag: str) -> str:
    return "xflag" + flag.replace("_", "")
