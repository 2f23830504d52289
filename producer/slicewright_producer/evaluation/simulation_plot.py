"""The timelines of simulations. Needs the `plot` extra."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from slicewright.model.clock import HOUR_SECONDS
from slicewright.model.simulation import Simulation

_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")  # Distinct under colour blindness.
_STYLES = ("-", "--")  # One for each run.


def write_plot(runs: Mapping[str, Simulation], path: Path) -> None:
    with rc_context({"text.parse_math": False}):  # Users' names stay text.
        _figure(runs).savefig(path, dpi=110)


def _figure(runs: Mapping[str, Simulation]) -> Figure:
    priced = any(each.prices for run in runs.values() for each in run.timeline)
    titles = ["earnings", "accepted so far", "utilisation", *["price of a unit for an hour"] * priced]
    figure = Figure(figsize=(9, 2.3 * len(titles)), layout="constrained")
    panels = figure.subplots(len(titles), sharex=True)
    kinds = list({kind: None for run in runs.values() for kind in run.utilisation})
    for style, (name, run) in zip(_STYLES, runs.items(), strict=False):
        if not (steps := run.timeline):
            continue
        hours = [(each.end - steps[0].start).total_seconds() / HOUR_SECONDS for each in steps]
        line = {"linestyle": style, "marker": "o" if len(steps) == 1 else None}
        panels[0].plot(hours, [each.earnings for each in steps], color="black", label=name, **line)
        panels[0].axhline(run.summary.earnings_upper_bound, color="grey", linestyle=style, label="hindsight bound")
        panels[1].plot(hours, [each.accepted / max(each.requests, 1) for each in steps], color="black", **line)
        for kind in run.utilisation:
            colour = _COLOURS[kinds.index(kind) % len(_COLOURS)]
            label = kind if style == _STYLES[0] else None
            panels[2].plot(hours, [each.utilisation[kind] for each in steps], color=colour, label=label, **line)
            known = [(at, each.prices.get(kind, 0)) for at, each in zip(hours, steps, strict=True) if each.prices]
            if any(price for _, price in known):
                panels[3].plot(*zip(*known, strict=True), color=colour, **line)
        panels[-1].set_xlabel(f"hours from {steps[0].start:%Y-%m-%d %H:%M} UTC")
    for axes, title in zip(panels, titles, strict=True):
        axes.set_ylabel(title)
        axes.set_ylim(bottom=0)
        axes.grid(alpha=0.3)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    for axes in panels[1:3]:
        axes.set_ylim(top=1.05)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure
