"""A MkDocs hook that makes search work in a site that is opened from a folder, with no network.

Browsers start no worker from a file: URL, but they do from a blob. The theme's own remedy is a
script from the network, which it leaves out if one of the polyfills is named "iframe-worker".
"""

import json
from pathlib import Path
from typing import Any

from mkdocs.plugins import event_priority

_SCRIPT = "assets/in-place-of-iframe-worker.js"
_TEMPLATE = """if (location.protocol === "file:") {
  const url = URL.createObjectURL(new Blob([SOURCE]));
  window.Worker = class extends Worker { constructor() { super(url); } };
}
"""


@event_priority(50)  # Before the theme's offline plugin.
def on_config(config: Any) -> None:
    config.extra["polyfills"] = [_SCRIPT]


def on_post_build(config: Any) -> None:
    (worker,) = Path(config.site_dir).glob("assets/javascripts/workers/search.*.js")
    script = _TEMPLATE.replace("SOURCE", json.dumps(worker.read_text("utf-8")))
    Path(config.site_dir, _SCRIPT).write_text(script, "utf-8")
