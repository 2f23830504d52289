"""Load against reserve, from a backtest. Needs the `plot` extra."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slicewright.background.backtest import Walk
from slicewright.model.clock import DAY_SECONDS
from slicewright_producer.evaluation.backtest_report import Report, SeriesBacktest

_MOST_PANELS = 8


def draw(report: Report, walks: Sequence[Walk], path: Path) -> int:
    """Draw the series that exceeded their reserve most often. Returns how many."""
    tested = [(verdict, walk) for verdict, walk in zip(report.series, walks, strict=True) if verdict.tested]
    shown = sorted(tested, key=lambda pair: -(pair[0].exceed_rate or 0))[:_MOST_PANELS]
    figure = Figure(figsize=(11, 2.1 * len(shown) + 1), layout="constrained")
    figure.suptitle(f"Background load against its reserve, for a limit of {report.max_impact * 100:g}%")
    for position, (verdict, walk) in enumerate(shown, 1):
        _panel(figure.add_subplot(len(shown), 1, position), verdict, walk, report.estimator)
    figure.axes[-1].set_xlabel("days after the warm-up")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=100)
    return len(shown)


def _panel(axes: Axes, verdict: SeriesBacktest, walk: Walk, estimator: str) -> None:
    days, over = (walk.times - walk.times[0]) / DAY_SECONDS, walk.values > walk.near_reserve
    axes.plot(days, walk.values, color="0.6", linewidth=0.6, label="load")
    if estimator != "gaussian":
        axes.step(days, walk.gaussian_reserve, where="post", color="#E69F00", linewidth=1, label="gaussian reserve")
    axes.step(days, walk.near_reserve, where="post", color="#0072B2", linewidth=1.2, label=f"{estimator} reserve")
    if estimator != "gaussian":
        axes.step(days, walk.reserve, where="post", color="#009E73", linewidth=1, label="lasting reserve")
    axes.plot(days[over], walk.values[over], ".", color="#D55E00", markersize=4, label="exceeded")
    title = f"{verdict.series:.90}: exceeded by {verdict.exceed_rate:.2%} of samples"
    axes.set_title(title, loc="left", fontsize=10, parse_math=False)
    axes.set_ylabel(verdict.unit or "", parse_math=False)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
