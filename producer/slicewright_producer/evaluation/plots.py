"""The figures. Needs the `plot` extra."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from slicewright_producer.evaluation.experiments import Row
from slicewright_producer.evaluation.tables import ExperimentTable

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7")  # Distinct under colour blindness.
_LABELS = {
    "gamma": "safety factor γ",
    "impact_limit": "impact limit",
    "promise": "promised probability",
    "max_impact_probability": "largest impact probability",
    "solve_seconds": "seconds",
    "accepted": "accepted slices",
    "impacted": "impacted nodes and links",
}
_SHARES = ("node_usage", "link_usage", "acceptance_rate")


class _Plot(NamedTuple):
    x: str
    series: str
    panels: tuple[str, ...]
    bars: bool = True


_USAGE, _MONEY = ("node_usage", "link_usage"), ("cost", "earnings")
# For each experiment, its plots by file name. Time is apart because it alone depends on the machine.
_PLOTS = {
    "figure-4": {"figure-4": _Plot("gamma", "resource_correlation", ("success_probability",), bars=False)},
    "figure-6": {"figure-6": _Plot("impact_limit", "nodes", (*_MONEY, *_USAGE, "max_impact_probability"), bars=False)},
    "figure-7": {"figure-7": _Plot("promise", "variant", ("acceptance_rate", "earnings"))},
    "figure-8": {
        "figure-8": _Plot("slices", "variant", (*_USAGE, "impacted", "accepted", *_MONEY)),
        "figure-8-time": _Plot("slices", "variant", ("solve_seconds",)),
    },
    "sizing": {"sizing": _Plot("promise", "sizing", ("accepted", "earnings"))},
}


def write_plots(tables: Sequence[ExperimentTable], folder: Path) -> None:
    for table in tables:
        for name, plot in _PLOTS.get(table.experiment.name, {}).items():
            _figure(table, plot).savefig(folder / f"{name}.png", dpi=80)


def _figure(table: ExperimentTable, plot: _Plot) -> Figure:
    """Bars get a block of panels for each size of nodes."""
    blocks: dict[str, list[Row]] = {}
    for row in table.rows:
        blocks.setdefault(f"{row['nodes']} nodes" if plot.bars else "", []).append(row)
    columns = min(len(plot.panels), 3)
    rows = -(-len(plot.panels) // columns)
    figure = Figure(figsize=(6.5 if columns == 1 else 11, (2.3 * rows + 0.3) * len(blocks) + 1.2), layout="constrained")
    figure.suptitle(table.experiment.title, fontweight="bold")
    grid = figure.add_gridspec(len(blocks))
    for index, (title, shown) in enumerate(blocks.items()):
        block = figure.add_subfigure(grid[index])
        if title:
            block.suptitle(title)
        for position, measure in enumerate(plot.panels, 1):
            _panel(block.add_subplot(rows, columns, position), shown, plot, measure)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, title=_label(plot.series), loc="outside lower center", ncols=len(labels), frameon=False
    )
    return figure


def _panel(axes: Axes, rows: list[Row], plot: _Plot, measure: str) -> None:
    names = list(dict.fromkeys(row[plot.series] for row in rows))
    width = 0.8 / len(names)
    for index, name in enumerate(names):
        x, y = zip(
            *((float(row[plot.x]), _value(row, measure)) for row in rows if row[plot.series] == name), strict=True
        )
        if plot.bars:
            places = [place - 0.4 + (index + 0.5) * width for place in range(len(x))]
            axes.bar(places, y, width, label=str(name), color=_COLOURS[index])
            axes.set_xticks(range(len(x)), [f"{value:g}" for value in x])
        else:
            axes.plot(x, y, marker="o", markersize=3, label=str(name), color=_COLOURS[index], clip_on=False)
    if (plot.x, measure) == ("impact_limit", "max_impact_probability"):
        axes.plot(x, x, color="grey", linestyle=":")
        axes.annotate("limit", (x[-2], x[-2]), (-25, 3), textcoords="offset points", color="grey")
    if measure in _SHARES:
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=measure in ("accepted", "impacted")))
    axes.set(xlabel=_label(plot.x), ylabel=_label(measure), ylim=(0, 1.05 * axes.get_ylim()[1]), axisbelow=True)
    axes.grid(axis="y", color="0.9")
    axes.spines[["top", "right"]].set_visible(False)


def _value(row: Row, measure: str) -> float:
    return float(row["impacted_nodes"]) + float(row["impacted_links"]) if measure == "impacted" else float(row[measure])


def _label(column: str) -> str:
    return _LABELS.get(column, column.replace("_", " "))
