"""The command that tries the reserve on recorded load."""

import math
from dataclasses import replace
from enum import StrEnum
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slicewright.formats.tables import NO_OPTIONS, TableOptions
from slicewright.model.errors import InputError, SlicewrightError
from slicewright_producer.cli.common import AsJson, example, note, print_json, print_table
from slicewright_producer.cli.research import WithResearch
from slicewright_producer.cli.table_options import (
    SeriesNames,
    chosen_series,
    load_series,
    probability_option,
    series_options,
    with_options,
)
from slicewright_producer.cli.telemetry_output import progress

if TYPE_CHECKING:
    from slicewright.formats.series.result import Series
    from slicewright_producer.evaluation.backtest_report import Report

app = typer.Typer()

_PICTURES = (".png", ".svg", ".pdf")
_FAR = 10  # Times a series' 99th percentile. Without a capacity, a lone sample above this gets a note.


class EstimatorChoice(StrEnum):
    calibrated = "calibrated"
    gaussian = "gaussian"


@app.command(
    cls=WithResearch,
    epilog=example(
        "backtest examples/import/load.csv --max-impact 0.01",
        "backtest load.csv --max-impact 10% --series 'edge-*' --plot load.png",
    ),
)
@with_options(series_options)
def backtest(
    file: Annotated[Path, typer.Argument(help="CSV, .xlsx or a query_range reply; - is standard input.")],
    max_impact: Annotated[str, typer.Option(metavar="P", help="How often load may exceed its reserve.")] = "0.1",
    estimator: Annotated[
        EstimatorChoice | None, typer.Option(help="gaussian is the paper's.  [default: calibrated]")
    ] = None,
    window_hours: Annotated[float | None, typer.Option(help="Also the warm-up.  [default: 24]")] = None,
    headroom: Annotated[
        str | None, typer.Option(metavar="SHARE", help="Try a RESERVE_HEADROOM, such as 20%.  [default: 0]")
    ] = None,
    series: SeriesNames = None,
    plot: Annotated[Path | None, typer.Option(help="Draw load against reserve into a PNG, SVG or PDF file.")] = None,
    table: TableOptions = NO_OPTIONS,
    as_json: AsJson = False,
    capacity: Annotated[
        float | None,
        typer.Option(help="Of each series, in the report's unit. Leaves out the samples that the service would."),
    ] = None,
) -> None:
    """Replay recorded load through the workers' estimator, and report how often it exceeded the reserve."""
    from slicewright.background.backtest import walk_forward
    from slicewright.service.telemetry.reserves import policy_of
    from slicewright.settings import LONGEST_WINDOW_HOURS, Settings
    from slicewright_producer.evaluation.backtest_report import Report
    from slicewright_producer.feeds.exports import as_loads

    if window_hours is not None and not 0 < window_hours <= LONGEST_WINDOW_HOURS:
        raise InputError(f"--window-hours: must be above 0 and at most {LONGEST_WINDOW_HOURS}, got {window_hours:g}")
    if capacity is not None and not 0 < capacity < math.inf:
        raise InputError(f"--capacity: must be a finite number above 0, got {capacity:g}")
    settings = Settings.load(
        estimator=estimator and estimator.value,
        telemetry_window_hours=window_hours,
        reserve_headroom=None if headroom is None else _headroom(headroom),
    )
    policy = policy_of(settings, probability_option("--max-impact", max_impact, "0.01 or 1%"))
    if plot:
        _check_plot(plot)
    found = chosen_series(load_series(file, table).series, series, file)
    loads = [as_loads(one, str(file)) for one in found]
    if capacity is None:
        _note_spikes(loads, file)
    else:
        loads = _screened(loads, capacity, file)
    with progress("Backtesting", 1) as bar:
        walks = walk_forward([(one.times, one.values) for one in loads], policy, bar.reach)
    report = Report.of(loads, walks, policy)
    print_json(report.model_dump(mode="json")) if as_json else _print_report(report)
    if short := [verdict for verdict in report.series if verdict.note]:
        note(f"note: {file}: {len(short):,} series not tested; {short[0].series} is {short[0].note}")
    if plot and report.summary.tested:
        from slicewright_producer.evaluation.backtest_plot import draw

        note(f"wrote {plot}, with {draw(report, walks, plot)} of {report.summary.tested:,} series")
    elif plot:
        note("note: there is nothing to plot")


def _screened(loads: list["Series"], capacity: float, file: Path) -> list["Series"]:
    """Without the samples that the service leaves out on a resource of this capacity."""
    from slicewright.service.telemetry.spikes import IMPLAUSIBLE, series_spikes

    kept, dropped = [], []
    for one in loads:
        spikes = series_spikes(one.times, one.values, capacity)
        out = spikes.lone | spikes.implausible
        if len(out) and out.all():
            raise InputError(
                f"--capacity: {file}: every sample of {one.name} is far above {capacity:g}; "
                "check the unit, or choose other series with --series"
            )
        kept.append(replace(one, times=one.times[~out], values=one.values[~out]))
        dropped += [(one.name, value) for value in one.values[out].tolist()]
    if dropped:
        note(
            f"note: {file}: left out as lone and far above capacity, or over {IMPLAUSIBLE} times it: "
            f"{_samples(dropped)}"
        )
    return kept


def _note_spikes(loads: list["Series"], file: Path) -> None:
    import numpy as np

    from slicewright.service.telemetry.spikes import SUSPECT, series_spikes

    found = []
    for one in loads:
        if len(one.values):
            usual = float(np.quantile(one.values, 0.99, method="lower"))
            lone = series_spikes(one.times, one.values, _FAR * usual / SUSPECT).lone
            found += [(one.name, value) for value in one.values[lone].tolist()]
    if found:
        note(
            f"note: {file}: kept, though lone and far above the rest of the series: {_samples(found)}. "
            f"The service leaves out a lone sample over {SUSPECT} times capacity; give --capacity to do the same"
        )


def _samples(found: list[tuple[str, float]]) -> str:
    name, value = max(found, key=lambda sample: sample[1])
    count = "1 sample," if len(found) == 1 else f"{len(found):,} samples, the highest"
    return f"{count} {value:g} in {name}"


def _headroom(text: str) -> float:
    from slicewright.settings import headroom_share

    try:
        return headroom_share(text)
    except ValueError as error:
        raise InputError(f"--headroom: {error}") from None


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"--plot: {path}: the name must end in one of {', '.join(_PICTURES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot: {path}: there is no folder {path.parent}")
    if not find_spec("matplotlib"):
        raise SlicewrightError("--plot needs the plot extra, or: pip install matplotlib")


def _share(rate: float | None) -> str | None:
    return None if rate is None else f"{rate:7.2%}"


def _print_report(report: "Report") -> None:
    outcomes = {True: "", False: "over the limit", None: "too short"}
    rows = [
        (
            *(one.series, one.samples, one.unit or "", one.mean_load, one.mean_reserve, _share(one.exceed_rate)),
            *(one.gaussian_mean_reserve, _share(one.gaussian_exceed_rate), outcomes[one.within_limit]),
        )
        for one in report.series
    ]
    columns = ("series", "samples", "unit", "mean load", "reserve", "exceeded", "gaussian", "exceeded", "")
    if rows:
        print_table(columns, rows)
    summary = report.summary
    if not summary.tested:
        print(f"Nothing to test: no series is longer than the warm-up of {report.window_hours:g} h.")
        return
    kept = f"kept the limit of {report.max_impact * 100:g}% on {summary.within_limit:,} of {summary.tested:,} series"
    print(f"The {report.estimator} estimator {kept}.")
    if report.estimator != "gaussian" and summary.median_reserve_ratio is not None:
        print(
            f"Its median reserve is {summary.median_reserve_ratio:.2f} times that of gaussian, "
            f"which kept the limit on {summary.gaussian_within_limit:,}."
        )
    _print_lasting(report)


def _print_lasting(report: "Report") -> None:
    rows = [
        (
            *(one.series, one.hindsight_level, one.mean_lasting_reserve),
            *map(_share, (one.day_ahead_exceed_rate, one.week_ahead_exceed_rate)),
            *map(_share, (day.calendar_room_share, day.calendar_exceed_rate) if day else (None, None)),
            one.growth_per_day or None,
        )
        for one in report.series
        for day in (one.day_ahead,)
        if one.tested
    ]
    print()
    exceeded = ("exceeded a day on", "a week on")
    print_table(("series", "hindsight", "lasting", *exceeded, "calendar saves", "exceeded", "growth a day"), rows)
    summary = report.summary
    if summary.median_lasting_to_hindsight is not None:
        print(
            f"The median lasting reserve, which a default booking leaves, is {summary.median_lasting_to_hindsight:.2f} "
            f"times the level that keeps the limit in hindsight; the next hour's is "
            f"{summary.median_next_hour_to_hindsight:.2f} times. The baseline, 1.3 times the quantile at half the "
            f"limit, is {summary.median_baseline_to_hindsight:.2f} times."
        )
    for name, ahead in (("A day", summary.day_ahead), ("A week", summary.week_ahead)):
        if not ahead.tested:
            print(f"{name} ahead, no series is long enough to test it.")
            continue
        line = (
            f"{name} ahead, the lasting reserve kept the limit on {ahead.within_limit:,} of {ahead.tested:,} series, "
            f"and {ahead.exceed_rate:.2%} of all samples exceeded it "
            f"(baseline: {ahead.baseline_within_limit:,} and {ahead.baseline_exceed_rate:.2%})."
        )
        if ahead.calendar_tested:
            line += (
                f" The calendar saved a median {ahead.median_calendar_room_share:.0%} of it on "
                f"{ahead.calendar_tested:,}, and kept the limit on {ahead.calendar_within_limit:,} of those."
            )
        print(line)
