"""Varies one field of the solvers in a comparison, and tabulates and draws the gains against it."""

import dataclasses
import importlib.util
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import solver_flags

from lowpowar_jax._src.errors import InputError
from lowpowar_jax._src.evaluation import results, summary
from lowpowar_jax._src.evaluation.results import Measure, Row, group, where
from lowpowar_jax._src.formats import atomic, tables
from lowpowar_jax._src.teacher.solvers import Solver
from lowpowar_jax.evaluation import Results

TABLE, FIGURE = "sweep.csv", "sweep.png"


@dataclasses.dataclass(frozen=True)
class Sweep:
    field: str
    values: Sequence[str]

    @classmethod
    def parse(cls, text: str) -> "Sweep":
        """Reads `FIELD=A,B,C`."""
        field, _, listed = text.partition("=")
        values = [value.strip() for value in listed.split(",")]
        if not all(values):
            raise InputError(f"--sweep={text}: must be FIELD=A,B,C, such as steps=5,10,20")
        if not importlib.util.find_spec("matplotlib"):
            raise InputError("--sweep draws a figure, which needs: pip install matplotlib")
        return cls(field.strip(), list(dict.fromkeys(values)))

    def variants(self, solvers: Mapping[str, Solver]) -> dict[str, Solver]:
        """Returns each solver at each value, labelled as in `optimize steps=5`."""
        return {
            f"{label} {setting}": solver_flags.with_fields(solver, [setting], "sweep")
            for label, solver in solvers.items()
            for setting in (f"{self.field}={value}" for value in self.values)
        }

    def rows(self, found: Results) -> list[Row]:
        """Returns a row for each value, solver and condition, with each measure and its gain."""
        rows = []
        for display, on_display in group(found.rows, "display").items():
            shown = {"display": display} if display else {}
            for label, of_method in group(on_display, "method").items():
                solver, is_swept, setting = label.partition(f" {self.field}=")
                value, *color = setting.partition("+color")
                for power, ratio in summary.conditions(of_method) if is_swept else []:
                    condition = {"ratio": ratio, "power": power}
                    names = {self.field: value, **shown, "method": solver + "".join(color)}
                    rows.append(names | condition | _figures(where(of_method, **condition)))
        return rows

    def write(self, found: Results, folder: Path) -> str:
        """Writes the table and the figure, and returns the table's main columns as text."""
        rows, measures = self.rows(found), results.measures(found.rows)
        measures = [measure for measure in measures if measure.decides] or measures
        tables.write_csv(folder / TABLE, rows)
        atomic.write(folder / FIGURE, self._draw(rows, measures, found.gains[0]["baseline"]))
        header = [
            name for name in (self.field, "display", "method", "ratio", "power") if name in rows[0]
        ]
        header += [measure.gain + end for measure in measures for end in ("", "_low", "_high")]
        return summary.table(header, ([row[name] for name in header] for row in rows))

    def _draw(self, rows: Sequence[Row], measures: Sequence[Measure], baseline: str) -> bytes:
        """Draws the gains at the lowest power, with a panel for each measure."""
        from matplotlib.figure import Figure

        power = min(row["power"] for row in rows)
        lines: dict[str, list[Row]] = {}
        for row in where(rows, power=power):
            name = ", ".join(
                filter(None, [row.get("display"), row["method"], f"{row['ratio']:g}:1"])
            )
            lines.setdefault(name, []).append(row)
        figure = Figure(figsize=(2 + 4 * len(measures), 4), dpi=130, layout="constrained")
        # Values need not be numbers, so they stand at equal distances, in the order given.
        places = np.arange(len(self.values))
        for number, measure in enumerate(measures, 1):
            axes = figure.add_subplot(1, len(measures), number)
            for index, line in enumerate(lines.values()):
                mean, low, high = (
                    [row[measure.gain + end] for row in line] for end in ("", "_low", "_high")
                )
                # Side by side, so that no interval hides another.
                xs = places + 0.2 * ((index + 0.5) / len(lines) - 0.5)
                (drawn,) = axes.plot(xs, mean, marker="o")
                axes.vlines(xs, low, high, color=drawn.get_color())
            handles = list(axes.lines)
            axes.axhline(0, color="black", linewidth=0.8)
            axes.set_xticks(places, self.values)
            axes.set_xlabel(self.field)
            axes.set_ylabel(f"Gain in {measure.name}", parse_math=False)
            axes.spines[["top", "right"]].set_visible(False)
        legend = figure.legend(handles, list(lines), loc="outside right center", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        title = f"Mean gain over {baseline} at {100 * power:g}% power, with 95% intervals"
        figure.suptitle(title, fontsize="medium", parse_math=False)
        figure.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def _figures(rows: Sequence[Row]) -> Row:
    """Returns the means of one method in one condition, and the intervals of its gains."""
    figures = {}
    for measure in results.measures(rows):
        mean, low, high = results.mean_gain(rows, measure)
        figures[measure.column] = results.mean(rows, measure.column)
        figures |= {measure.gain: mean, f"{measure.gain}_low": low, f"{measure.gain}_high": high}
    return figures | {"fps": rows[0]["fps"]}
