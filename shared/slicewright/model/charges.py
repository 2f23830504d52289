"""Internal. What a slice is charged by, from one change to the next. It is stored, and outlives the slice."""

from typing import NamedTuple

from slicewright.model.base import Output
from slicewright.model.booking import SCALE
from slicewright.model.holdings import SLICES, holdings_of
from slicewright.model.periods import allocations_of
from slicewright.model.plan import LIVE
from slicewright.model.records import SliceRecord


class Part(NamedTuple):
    start: int
    end: int
    amounts: dict[str, float] | None  # None without a place.
    rate: float  # The tariff's, for an hour.
    cost: float
    cost_per_hour: float | None


class Charges(Output):
    """Those of a slice that is not live have no parts."""

    parts: tuple[Part, ...] = ()
    stated_income: float | None = None  # None under a tariff.
    per_slice: float | None = None
    held: bool | None = None


def charges_of(record: SliceRecord | None) -> Charges:
    if record is None or record.plan.status not in LIVE:
        return Charges()
    request, plan, tariff = record.request, record.plan, record.plan.tariff
    parts = []
    for part, allocation, (start, end, units) in zip(
        request.parts(), allocations_of(request, plan), holdings_of(request, plan), strict=True
    ):
        amounts = {name: amount / SCALE for name, amount in units.items() if name != SLICES}
        rate = tariff.hourly(amounts, part.users) if tariff else 0
        placed = amounts if allocation.placements else None
        parts.append(Part(start, end, placed, rate, allocation.cost or 0, allocation.cost_per_hour))
    return Charges(
        parts=tuple(parts),
        stated_income=None if tariff else plan.income,
        per_slice=tariff.per_slice if tariff else None,
        held=True if plan.held_until else None,
    )
