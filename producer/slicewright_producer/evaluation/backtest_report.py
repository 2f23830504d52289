"""What a backtest found, for each series and over all."""

from collections.abc import Sequence
from datetime import UTC, datetime
from statistics import median

import numpy as np
from pydantic import Field

from slicewright.background.backtest import Walk
from slicewright.background.settings import ReserveSettings
from slicewright.formats.series.result import Series
from slicewright.model.base import Output
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS


class Ahead(Output):
    """Samples against the reserves as they stood a day or a week before them."""

    tested: int
    exceed_rate: float = Field(description="Of the lasting reserve")
    within_limit: bool
    baseline_exceed_rate: float
    calendar_share: float = Field(description="Of the samples, those in an hour whose calendar reserve was lower")
    calendar_exceed_rate: float | None = Field(description="Among those samples")
    calendar_room_gained: float = Field(description="The mean of the lasting reserve less the calendar's")
    calendar_room_share: float = Field(description="The same, as a share of the lasting reserve")

    @classmethod
    def of(cls, walk: Walk, seconds: float, limit: float) -> "Ahead | None":
        values, lasting, hourly = walk.ahead(seconds)
        if not len(values):
            return None
        rate, lower, gained = float(np.mean(values > lasting)), hourly < lasting, float(np.mean(lasting - hourly))
        return cls(
            tested=len(values),
            exceed_rate=rate,
            within_limit=rate <= limit,
            baseline_exceed_rate=walk.exceed_rate_after(seconds, walk.baseline_reserve),
            calendar_share=float(lower.mean()),
            calendar_exceed_rate=float(np.mean(values[lower] > hourly[lower])) if lower.any() else None,
            calendar_room_gained=gained,
            calendar_room_share=gained and gained / float(lasting.mean()),
        )


class SeriesBacktest(Output):
    """The rates and reserves cover the `tested` samples, those after the warm-up. Without any, they are None."""

    series: str
    unit: str | None
    samples: int
    tested: int
    first: datetime | None = None
    last: datetime | None = None
    mean_load: float | None = None
    exceed_rate: float | None = None
    mean_reserve: float | None = None
    within_limit: bool | None = None
    mean_lasting_reserve: float | None = Field(default=None, description="What a default booking leaves")
    day_ahead_exceed_rate: float | None = Field(default=None, description="Of that reserve, as it stood a day before")
    week_ahead_exceed_rate: float | None = None
    hindsight_level: float | None = Field(default=None, description="The least fixed level that keeps the limit")
    day_ahead: Ahead | None = None
    week_ahead: Ahead | None = None
    growth_per_day: float | None = Field(default=None, description="At the end; 0 unless growth is steady")
    gaussian_exceed_rate: float | None = None
    gaussian_mean_reserve: float | None = None
    baseline_mean_reserve: float | None = Field(default=None, description="1.3 times the quantile at half the limit")
    note: str | None = None

    @classmethod
    def of(cls, series: Series, walk: Walk, policy: ReserveSettings) -> "SeriesBacktest":
        known = cls(series=series.name, unit=series.unit, samples=len(series.times), tested=len(walk.times))
        if not known.samples:
            return known.model_copy(update={"note": "negative throughout"})
        start, end = series.times[[0, -1]].tolist()
        found: dict[str, object] = {
            "first": datetime.fromtimestamp(start, UTC),
            "last": datetime.fromtimestamp(end, UTC),
            "mean_load": float(series.values.mean()),
        }
        if not known.tested:
            note = f"too short: it spans {(end - start) / HOUR_SECONDS:.3g} h, "
            note += f"and the warm-up takes {policy.window / HOUR_SECONDS:g} h"
            return known.model_copy(update=found | {"note": note})
        found |= {
            "exceed_rate": walk.exceed_rate(walk.near_reserve),
            "mean_reserve": float(walk.near_reserve.mean()),
            "within_limit": walk.exceed_rate(walk.near_reserve) <= policy.limit,
            "mean_lasting_reserve": float(walk.reserve.mean()),
            "day_ahead_exceed_rate": walk.exceed_rate_after(DAY_SECONDS),
            "week_ahead_exceed_rate": walk.exceed_rate_after(7 * DAY_SECONDS),
            "hindsight_level": float(np.sort(walk.values)[-1 - int(policy.limit * known.tested)]),
            "day_ahead": Ahead.of(walk, DAY_SECONDS, policy.limit),
            "week_ahead": Ahead.of(walk, 7 * DAY_SECONDS, policy.limit),
            "growth_per_day": float(walk.growth[-1]),
            "gaussian_exceed_rate": walk.exceed_rate(walk.gaussian_reserve),
            "gaussian_mean_reserve": float(walk.gaussian_reserve.mean()),
            "baseline_mean_reserve": float(walk.baseline_reserve.mean()),
        }
        return known.model_copy(update=found)


class AheadSummary(Output):
    tested: int
    within_limit: int
    exceed_rate: float | None = Field(description="Of all the series' samples together")
    baseline_within_limit: int
    baseline_exceed_rate: float | None
    calendar_tested: int = Field(description="Series whose calendar gave room")
    calendar_within_limit: int
    median_calendar_room_share: float | None = Field(description="Over those series")

    @classmethod
    def of(cls, found: Sequence[Ahead | None], limit: float) -> "AheadSummary":
        tested = [one for one in found if one]
        used = [one for one in tested if one.calendar_exceed_rate is not None]
        samples = sum(one.tested for one in tested)
        return cls(
            tested=len(tested),
            within_limit=sum(one.within_limit for one in tested),
            exceed_rate=sum(one.exceed_rate * one.tested for one in tested) / samples if samples else None,
            baseline_within_limit=sum(one.baseline_exceed_rate <= limit for one in tested),
            baseline_exceed_rate=(
                sum(one.baseline_exceed_rate * one.tested for one in tested) / samples if samples else None
            ),
            calendar_tested=len(used),
            calendar_within_limit=sum((one.calendar_exceed_rate or 0) <= limit for one in used),
            median_calendar_room_share=_median([one.calendar_room_share for one in used]),
        )


def _median(values: Sequence[float]) -> float | None:
    return median(values) if values else None


class BacktestSummary(Output):
    tested: int
    within_limit: int
    gaussian_within_limit: int
    median_reserve_ratio: float | None = Field(description="Against gaussian, over the series where that is not zero")
    median_next_hour_to_hindsight: float | None = Field(description="Over the series whose level is not zero")
    median_lasting_to_hindsight: float | None
    median_baseline_to_hindsight: float | None
    day_ahead: AheadSummary
    week_ahead: AheadSummary

    @classmethod
    def of(cls, verdicts: Sequence[SeriesBacktest], limit: float) -> "BacktestSummary":
        tested = [one for one in verdicts if one.tested]
        ratios = [(one.mean_reserve or 0) / one.gaussian_mean_reserve for one in tested if one.gaussian_mean_reserve]
        levels = [(one, one.hindsight_level) for one in tested if one.hindsight_level]
        return cls(
            tested=len(tested),
            within_limit=sum(bool(one.within_limit) for one in tested),
            gaussian_within_limit=sum((one.gaussian_exceed_rate or 0) <= limit for one in tested),
            median_reserve_ratio=_median(ratios),
            median_next_hour_to_hindsight=_median([(one.mean_reserve or 0) / level for one, level in levels]),
            median_lasting_to_hindsight=_median([(one.mean_lasting_reserve or 0) / level for one, level in levels]),
            median_baseline_to_hindsight=_median([(one.baseline_mean_reserve or 0) / level for one, level in levels]),
            day_ahead=AheadSummary.of([one.day_ahead for one in tested], limit),
            week_ahead=AheadSummary.of([one.week_ahead for one in tested], limit),
        )


class Report(Output):
    estimator: str
    max_impact: float
    window_hours: float
    headroom: float
    series: tuple[SeriesBacktest, ...]
    summary: BacktestSummary

    @classmethod
    def of(cls, series: Sequence[Series], walks: Sequence[Walk], policy: ReserveSettings) -> "Report":
        verdicts = tuple(SeriesBacktest.of(one, walk, policy) for one, walk in zip(series, walks, strict=True))
        return cls(
            estimator=policy.estimator,
            max_impact=policy.limit,
            window_hours=policy.window / HOUR_SECONDS,
            headroom=policy.headroom,
            series=verdicts,
            summary=BacktestSummary.of(verdicts, policy.limit),
        )
