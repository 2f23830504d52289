"""What a backtest found, for each series and over all."""

from collections.abc import Sequence
from datetime import UTC, datetime
from statistics import median

from pydantic import Field

from slicewright.background.backtest import Walk
from slicewright.background.policy import DAY, HOUR, Policy
from slicewright.model.base import Output
from slicewright_producer.importers.series import Series


class Verdict(Output):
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
    mean_lasting_reserve: float | None = Field(default=None, description="What a later or lasting booking leaves")
    day_ahead_exceed_rate: float | None = Field(default=None, description="Of that reserve, as it stood a day before")
    gaussian_exceed_rate: float | None = None
    gaussian_mean_reserve: float | None = None
    note: str | None = None

    @classmethod
    def of(cls, series: Series, walk: Walk, policy: Policy) -> "Verdict":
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
            note = f"too short: it spans {(end - start) / HOUR:.3g} h, and the warm-up takes {policy.window / HOUR:g} h"
            return known.model_copy(update=found | {"note": note})
        found |= {
            "exceed_rate": walk.exceed_rate(walk.near_reserve),
            "mean_reserve": float(walk.near_reserve.mean()),
            "within_limit": walk.exceed_rate(walk.near_reserve) <= policy.limit,
            "mean_lasting_reserve": float(walk.reserve.mean()),
            "day_ahead_exceed_rate": walk.exceed_rate_after(DAY),
            "gaussian_exceed_rate": walk.exceed_rate(walk.gaussian_reserve),
            "gaussian_mean_reserve": float(walk.gaussian_reserve.mean()),
        }
        return known.model_copy(update=found)


class Summary(Output):
    tested: int
    within_limit: int
    gaussian_within_limit: int
    median_reserve_ratio: float | None = Field(description="Against gaussian, over the series where that is not zero")

    @classmethod
    def of(cls, verdicts: Sequence[Verdict], limit: float) -> "Summary":
        tested = [one for one in verdicts if one.tested]
        ratios = [(one.mean_reserve or 0) / one.gaussian_mean_reserve for one in tested if one.gaussian_mean_reserve]
        return cls(
            tested=len(tested),
            within_limit=sum(bool(one.within_limit) for one in tested),
            gaussian_within_limit=sum((one.gaussian_exceed_rate or 0) <= limit for one in tested),
            median_reserve_ratio=median(ratios) if ratios else None,
        )


class Report(Output):
    estimator: str
    max_impact: float
    window_hours: float
    series: tuple[Verdict, ...]
    summary: Summary

    @classmethod
    def of(cls, series: Sequence[Series], walks: Sequence[Walk], policy: Policy) -> "Report":
        verdicts = tuple(Verdict.of(one, walk, policy) for one, walk in zip(series, walks, strict=True))
        return cls(
            estimator=policy.estimator,
            max_impact=policy.limit,
            window_hours=policy.window / HOUR,
            series=verdicts,
            summary=Summary.of(verdicts, policy.limit),
        )
