"""Running the experiments, and writing their results as CSV and Markdown."""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from slicewright_producer.evaluation.experiments import Experiment, Row


class ExperimentTable(NamedTuple):
    experiment: Experiment
    rows: list[Row]

    @property
    def columns(self) -> list[str]:
        return [*self.experiment.trials[0].setting, *self.experiment.measures]

    def cells(self) -> list[list[str | float | None]]:
        return [[row.get(column) for column in self.columns] for row in self.rows]


def measure(experiments: Sequence[Experiment], progress: Callable[[int, int], None]) -> list[ExperimentTable]:
    tables = [ExperimentTable(experiment, []) for experiment in experiments]
    trials = [(table, trial) for table in tables for trial in table.experiment.trials]
    for done, (table, trial) in enumerate(trials, 1):
        table.rows.append(trial.setting | trial.run())
        progress(done, len(trials))
    return tables


def write_tables(tables: Sequence[ExperimentTable], folder: Path) -> None:
    """A CSV file for each table, and all of them in README.md."""
    for table in tables:
        with (folder / f"{table.experiment.name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([table.columns, *table.cells()])
    sections = "".join(f"\n## {table.experiment.title}\n\n{_markdown(table)}" for table in tables)
    (folder / "README.md").write_text(f"# Evaluation\n{sections}", encoding="utf-8")


def _markdown(table: ExperimentTable) -> str:
    def text(value: str | float | None) -> str:
        return "" if value is None else value if isinstance(value, str) else f"{value:.6g}"

    rows = [table.columns, ["---"] * len(table.columns), *([text(value) for value in row] for row in table.cells())]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)
