"""The page that runs the trials. It needs no server, and nothing beside it but the pictures."""

import json
import string
from importlib import resources

from study.design import VERSION, Condition, Design, Trial, digest


def reference_file(image: str) -> str:
    return f"stimuli/{digest(image)}.png"


def stimulus_file(condition: Condition, method: str) -> str:
    """Returns a path, relative to the page, that does not give the method away."""
    return f"stimuli/{digest(*condition, method)}.png"


def columns(design: Design, trial: Trial) -> dict[str, object]:
    """Returns what describes a trial in the trial list and in the answers."""
    names = {"method": design.method, "baseline": trial.baseline, "method_side": trial.method_side}
    return trial.condition._asdict() | names


def render(design: Design, *, study: str, participants: int) -> str:
    """Returns the HTML. The browser keeps each participant's answers under the name `study`."""
    data = {
        "version": VERSION,
        "study": study,
        "trials": [
            {"columns": columns(design, trial), "files": _files(design, trial)}
            for trial in design.trials()
        ],
        "orders": [design.order(participant) for participant in range(1, participants + 1)],
    }
    html, script = (
        resources.files(__package__).joinpath(name).read_text("utf-8")
        for name in ("page.html", "page.js")
    )
    # Without "<", no name can close the script element.
    return string.Template(html).substitute(
        data=json.dumps(data).replace("<", r"\u003c"), script=script
    )


def _files(design: Design, trial: Trial) -> list[str]:
    ours, theirs = (stimulus_file(trial.condition, m) for m in (design.method, trial.baseline))
    left, right = (ours, theirs) if trial.method_side == "left" else (theirs, ours)
    return [left, reference_file(trial.condition.image), right]
