"""Turns a study's answers into win rates, Wilson intervals, effect sizes, p-values and a chart.

    python experiments/analyze_study.py answers/ --output=study_results/

Give the CSV files that the study's page saved, or folders of them. See docs/study.md.
"""

from pathlib import Path

from absl import flags
from study import analysis, design, responses

from lowpowar_jax._src.cli.launch import launch
from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.formats import atomic, tables

_OUTPUT = flags.DEFINE_string("output", None, "A folder for win_rates.csv and win_rates.png.")

_TABLE, _CHART = "win_rates.csv", "win_rates.png"


def main(arguments: list[str]) -> None:
    if not arguments:
        raise InputError("give the CSV files that the study's page saved, or a folder of them")
    paths = [path for argument in arguments for path in _csv_files(Path(argument))]
    outcomes = analysis.summarize(responses.read(paths))
    print(f"How often {outcomes[0].method} was chosen:")
    for each in outcomes:
        print(
            f"against {each.baseline:12} {each.setting:12} {each.win_rate:6.1%} of {each.trials:<5}"
            f" 95% interval {each.low:.1%}-{each.high:.1%}  h={each.cohens_h:.2f}  "
            + (f"p={each.p_value:.2g}" if each.p_value > 1e-300 else "p<1e-300")
        )
    if _OUTPUT.value:
        table, chart = (Path(_OUTPUT.value, name) for name in (_TABLE, _CHART))
        if {table.resolve(), chart.resolve()} & {path.resolve() for path in paths}:
            raise InputError(f"--output: {_TABLE} or {_CHART} there is one of the inputs")
        tables.write_csv(table, [{"version": design.VERSION, **o._asdict()} for o in outcomes])
        atomic.write(chart, analysis.chart(outcomes))


def _csv_files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = [p for p in path.glob("[!.]*.[cC][sS][vV]") if p.name != _TABLE]
    if not found:
        raise InputError(f"{path}: has no CSV files of answers")
    return sorted(found)


if __name__ == "__main__":
    launch(main)
