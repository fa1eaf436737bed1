"""Runs the notebooks and saves their outputs in them: `python notebooks/refresh.py [NOTEBOOK...]`.

Takes about three minutes on two cores. Only printed text and pictures are kept.
"""

import copy
import hashlib
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbclient
import nbformat

NOTEBOOKS = sorted(Path(__file__).parent.glob("*.ipynb"))
_ASSETS = Path(__file__).parents[1] / "lowpowar_jax" / "_src" / "formats" / "assets"


def stamp(notebook: Any) -> str:
    """Names what the outputs were made from: the cells' code, the shipped weights and samples."""
    code = [cell.source.encode() for cell in notebook.cells if cell.cell_type == "code"]
    assets = [path.read_bytes() for path in sorted(_ASSETS.glob("[!.]*"))]
    return hashlib.sha256(b"\0".join(code + assets)).hexdigest()[:16]


def executed(notebook: Any) -> Any:
    """Returns a copy with new outputs, from an empty folder."""
    notebook = copy.deepcopy(notebook)
    client = nbclient.NotebookClient(notebook, record_timing=False)
    # While it imitates the sliders' output widget, nbclient misses the kernel's reply and stalls.
    client.comm_open_handlers = {}
    with tempfile.TemporaryDirectory() as folder:
        client.execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # A widget shows its errors, and does not raise them.
            if errors := [each.evalue for each in cell.outputs if each.output_type == "error"]:
                raise RuntimeError(errors[0])
            live = "interactive" in cell.metadata.get("tags", ())
            cell.outputs = [] if live else list(filter(_is_kept, cell.outputs))
    notebook.metadata.pop("widgets", None)
    notebook.metadata.update(language_info={"name": "python"}, outputs_from=stamp(notebook))
    return notebook


def _is_kept(output: Any) -> bool:
    return output.get("name") == "stdout" or "image/jpeg" in output.get("data", ())


if __name__ == "__main__":
    for path in sys.argv[1:] or NOTEBOOKS:
        print(path, flush=True)
        nbformat.write(executed(nbformat.read(path, as_version=4)), path)
