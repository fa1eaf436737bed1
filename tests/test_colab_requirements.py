"""The script that refreshes CI's imitation of Colab, on a local copy of Colab's list."""

import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[1] / ".ci" / "refresh_colab_requirements.py"
PUBLISHED = """# Be aware that this list does not reflect the present state.
flax==1.2
jax==3.4
jax-cuda12-plugin==3.4
jaxlib==3.4
Jinja2==5.6
ml-dtypes==7
torch==8
tqdm @ file:///colab/tqdm.whl
"""


def refresh(folder, published):
    (folder / "freeze.txt").write_text(published, newline="\r\n")
    command = [sys.executable, SCRIPT, "--source=freeze.txt", "--output=new.txt"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_it_keeps_the_versions_of_what_we_use(tmp_path):
    assert refresh(tmp_path, PUBLISHED).returncode == 0
    pins = (tmp_path / "new.txt").read_text().splitlines()[2:]
    assert pins == ["flax==1.2", "jax==3.4", "jaxlib==3.4", "Jinja2==5.6", "ml-dtypes==7"]


def test_a_page_that_is_no_such_list_is_refused(tmp_path):
    done = refresh(tmp_path, "404: Not Found")
    assert done.returncode == 1 and done.stderr.endswith("gives no version of flax\n")
    assert not (tmp_path / "new.txt").exists()
