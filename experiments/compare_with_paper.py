"""Repeats the paper's main comparison in its 24 conditions, beside the paper's own figures.

    python experiments/compare_with_paper.py --foregrounds=images --output=runs/paper

A stopped run resumes. Each method's rows are kept in a file of its own, and the tables show every
method that the folder holds, so --methods can run a few at a time. They are also in tables.md.
"""

from collections.abc import Iterator
from pathlib import Path
from statistics import NormalDist

import comparison_flags
import pages
from absl import flags

from lowpowar_jax import InputError, evaluation
from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.evaluation import results, summary, verdict
from lowpowar_jax._src.evaluation.results import CASE, UNIFORM, Row, group, mean, where
from lowpowar_jax._src.evaluation.summary import Table
from lowpowar_jax._src.formats import atomic, runs
from lowpowar_jax.teacher import Paper

_OURS = ("network", "optimize", "paper")
_RIVALS = {"paper_noprog": Paper(progressive=False), "eai": "eai", "pcsr": "pcsr"}
_METHODS = {name: name for name in _OURS} | _RIVALS
# The paper's user study: at a power and a ratio, how often people chose its method over each rival.
_PREFERRED = {
    (0.2, 30): {UNIFORM: 0.614, "paper_noprog": 0.637, "eai": 0.891, "pcsr": 0.823},
    (0.6, 3): {UNIFORM: 0.586, "paper_noprog": 0.555, "eai": 0.638, "pcsr": 0.643},
}
_PREFERRED_AT_ONE_JOD = 0.75

comparison_flags.define(
    ratios="3,10,30", powers="90%,80%,70%,60%,50%,40%,30%,20%", backgrounds="flat"
)
FLAGS = flags.FLAGS
FLAGS.set_default("metrics", "jod,contrast_error")
FLAGS.set_default("metric_version", "0.5.7,0.6.0-dev")
_CHOSEN = flags.DEFINE_list("methods", list(_METHODS), "Those to run now. It may be empty.")
_PAGE = flags.DEFINE_string("page", None, "A page whose tables to replace, as docs/results.md.")


def main(positional: list[str]) -> None:
    output = Path(FLAGS.output)
    with comparison_flags.only_flags(positional):
        if unknown := set(_CHOSEN.value) - set(_METHODS):
            raise InputError(f"methods: {min(unknown)} is not one of {', '.join(_METHODS)}")
        arguments = comparison_flags.arguments()
        arguments["output"] = output / "latest"
        if arguments["baseline"] != UNIFORM or "jod" not in arguments["metrics"]:
            raise InputError(
                "the paper's comparison needs --baseline=uniform, and jod in --metrics"
            )
        # The methods' rows are comparable only if all of these stay the same.
        same = ("fill", "metrics", "metric_version", "restore_color", "backgrounds_per_image")
        runs.claim(output, {name: arguments[name] for name in same})
        for name in _CHOSEN.value:
            found = evaluation.compare(methods={name: _METHODS[name]}, **arguments)
            runs.write_lines(output / f"{name}.jsonl", found.rows)
            runs.write_lines(output / f"{name}.savings.jsonl", found.savings)
    rows, saved = _stored(output)
    shown = {"overall": _overall(rows), "claims": _claims(rows), "study": _against_people(rows)}
    shown["conditions"], *by_other_measures = _by_condition(rows)
    tables = [*shown.values(), *by_other_measures, *summary.saving_tables(rows, saved)]
    if page := _PAGE.value:
        for name, table in shown.items():
            pages.replace_table(page, f"paper {name}", summary.table(*table))
    text = "\n\n".join(summary.table(*table) for table in tables if table[1])
    atomic.write(output / "tables.md", text + "\n")
    print(text)


def _stored(output: Path) -> tuple[list[Row], list[Row]]:
    """Returns the rows and the savings of every method in the folder."""
    by_method: dict[str, list[Row]] = {}
    saved = []
    for name in _METHODS:
        by_method |= group(runs.read_lines(output / f"{name}.jsonl"), "method")
        saved += runs.read_lines(output / f"{name}.savings.jsonl")
    cases = {frozenset(tuple(map(row.get, CASE)) for row in rows) for rows in by_method.values()}
    if len(cases) != 1:
        raise InputError(f"{output}: needs methods that ran on the same images; run them all")
    return [row for rows in by_method.values() for row in rows], saved


def _others(rows: list[Row]) -> dict[str, list[Row]]:
    return {name: some for name, some in group(rows, "method").items() if name != UNIFORM}


def _overall(rows: list[Row]) -> Table:
    """The mean gain over all conditions, and in how many the method is clearly better or worse."""
    gains, lines = results.mean_gains(rows, UNIFORM), []
    for name, some in _others(rows).items():
        line = [f"`{name}`"]
        for measure in results.measures(rows):
            each = list(map(verdict.standing, where(gains, method=name, metric=measure.column)))
            ahead, behind = each.count(verdict.AHEAD), each.count(verdict.BEHIND)
            line.append(f"{pages.gain(some, measure)}; {ahead} ahead, {behind} behind")
        lines.append(line)
    return ["Method", *map(comparison_flags.heading, results.measures(rows))], lines


def _claims(rows: list[Row]) -> Table:
    """What the paper says of ColorVideoVDP's scores, with each of our methods in its place."""
    conditions = [where(rows, power=p, ratio=r) for p, r in summary.conditions(rows)]
    scores = [results.means(some, "jod", by="method") for some in conditions]
    rivals = [name for name in (UNIFORM, *_RIVALS) if name in scores[0]]
    lines = [["The paper's own figures", "All", "Under 0.2", "Under 1"]]
    for name in (name for name in _OURS if name in scores[0]):
        first = sum(all(each[name] > each[rival] for rival in rivals) for each in scores)
        gap = max(abs(each[name] - each[rival]) for each in scores for rival in rivals)
        span = max(each[name] for each in scores) - min(each[name] for each in scores)
        lines.append([f"`{name}`", f"{first} of {len(scores)}", f"{gap:.2f}", f"{span:.2f}"])
    header = ["Method", "Conditions in which it ranks first", "Largest gap to a baseline (JOD)"]
    return [*header, "Span over the conditions (JOD)"], lines


def _against_people(rows: list[Row]) -> Table:
    """By how much the paper's recipe leads each rival, for people and by the metric."""
    measures = [each for each in results.measures(rows) if each.column.startswith("jod")]
    normal, lines = NormalDist(), []
    for (power, ratio), shares in _PREFERRED.items():
        here = where(rows, power=power, ratio=ratio)
        for rival, share in shares.items():
            if {"paper", rival} <= group(here, "method").keys():
                leads = where(results.with_gains(here, rival, measures), method="paper")
                jod = normal.inv_cdf(share) / normal.inv_cdf(_PREFERRED_AT_ONE_JOD)
                line = [f"{power:.0%}, {ratio}:1", f"`{rival}`", f"{share:.1%}", f"{jod:+.2f}"]
                lines.append([*line, *(pages.gain(leads, measure) for measure in measures)])
    header = ["Condition", "Against", "People's choices", "Those in JOD"]
    return [*header, *map(comparison_flags.heading, measures)], lines


def _by_condition(rows: list[Row]) -> Iterator[Table]:
    names = [f"`{name}`" for name in _others(rows)]
    for measure in results.measures(rows):
        lines = []
        for ratio, at_ratio in group(rows, "ratio").items():
            for power, here in group(at_ratio, "power").items():
                dimmed = mean(where(here, method=UNIFORM), measure.column)
                gains = [pages.gain(some, measure) for some in _others(here).values()]
                lines.append([f"{power:.0%}, {ratio:g}:1", f"{dimmed:.2f}", *gains])
        yield [f"Gain in {measure.name}", "Dimming's score", *names], lines


if __name__ == "__main__":
    launch(main)
