"""What a slice is charged by, from one change to the next, and what it has run up by any moment.

That sum depends only on what came before the moment, and a period's is the difference of two. So periods add up.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from slicewright.model.base import Output
from slicewright.model.clock import FOREVER, HOUR
from slicewright.slices.footprint import in_whole_units
from slicewright.slices.record import SliceRecord

MILLION = 10**6
Measure = tuple[str, str]  # A field of `Sums`, and for `resource_hours` the resource.
BOOKED, BILLED, OWED, COST = (("booked_hours", ""), ("billed_hours", ""), ("owed", ""), ("cost", ""))


class ChargedPart(NamedTuple):
    start: int
    end: int
    amounts: dict[str, float] | None  # None without a place.
    rate: float  # The tariff's, for an hour.
    cost: float
    cost_per_hour: float | None


class Charges(Output):
    """A billing record. It is stored, and outlives the slice. That of a slice which is not live has no parts."""

    parts: tuple[ChargedPart, ...] = ()
    stated_income: float | None = None  # None under a tariff.
    per_slice: float | None = None
    held: bool | None = None


def charges_of(record: SliceRecord | None) -> Charges:
    if record is None or not record.slice.live:
        return Charges()
    slice_, tariff, parts = record.slice, record.slice.tariff, []
    for part, holding in zip(slice_.parts, record.holdings(), strict=True):
        amounts = in_whole_units(holding.amounts)
        rate = tariff.hourly(amounts, part.request.users) if tariff else 0
        placed = amounts if part.placed else None
        parts.append(ChargedPart(*part.interval, placed, rate, part.cost, part.allocation.cost_per_hour))
    return Charges(
        parts=tuple(parts),
        stated_income=None if tariff else slice_.income,
        per_slice=tariff.per_slice if tariff else None,
        held=True if slice_.held_until else None,
    )


class _Accrual(NamedTuple):
    measure: Measure
    start: int
    end: int
    per_hour: float = 0
    once: float = 0
    most: float = math.inf

    def before(self, time: int) -> float:
        if time <= self.start:
            return 0
        return self.once + min(self.per_hour * (min(time, self.end) - self.start) / HOUR, self.most)


class Accruals:
    def __init__(self, changes: Sequence[tuple[int, Charges]]) -> None:
        self._due: list[_Accrual] = []
        self._held: list[_Accrual] = []  # They fall due at the confirmation, if one comes.
        self._so_far = defaultdict[Measure, float](float)
        self._booked = since = changes[0][0] if changes else 0
        self._highest_income = 0.0
        for index, (_, charges) in enumerate(changes):
            until = max(changes[index + 1][0], since) if index + 1 < len(changes) else FOREVER
            if charges.parts and not charges.held:
                self._due += [_Accrual(each.measure, since, since, once=each.before(FOREVER)) for each in self._held]
                self._held = []
            for part in charges.parts:
                if (start := max(part.start, since)) < (end := min(part.end, until)):
                    self._run(charges, part, start, end)
            since = until

    def between(self, start: int, end: int) -> Counter[Measure]:
        """In millionths."""
        sums = self._before(max(start, end))
        sums.subtract(self._before(start))
        return sums

    def _before(self, time: int) -> Counter[Measure]:
        sums = defaultdict[Measure, float](float)
        for accrual in self._due:
            sums[accrual.measure] += accrual.before(time)
        return Counter({measure: round(amount * MILLION) for measure, amount in sums.items()})

    def _run(self, charges: Charges, part: ChargedPart, start: int, end: int) -> None:
        def add(measure: Measure, per_hour: float = 0, once: float = 0, most: float = math.inf) -> None:
            accrual = _Accrual(measure, start, end, per_hour, max(once, 0), max(most, 0))
            (self._held if charges.held else self._due).append(accrual)
            self._so_far[measure] += accrual.before(end)

        add(BOOKED, 1)
        if part.amounts is None:
            return
        if (income := charges.stated_income) is None:
            add(OWED, part.rate, once=0 if self._so_far[BILLED] else charges.per_slice or 0)
        elif part.end == FOREVER:
            add(OWED, once=income - self._so_far[OWED])
        else:
            self._highest_income = max(self._highest_income, income, self._so_far[OWED])
            add(OWED, income / sum(map(self._hours, charges.parts)), most=self._highest_income - self._so_far[OWED])
        if part.cost_per_hour is not None:
            add(COST, part.cost_per_hour)
        elif part.end == FOREVER:
            add(COST, once=part.cost - self._so_far[COST])
        else:
            add(COST, part.cost / self._hours(part))
        add(BILLED, 1)
        for resource, amount in part.amounts.items():
            add(("resource_hours", resource), amount)

    def _hours(self, part: ChargedPart) -> float:
        return max(part.end - max(part.start, self._booked), 0) / HOUR
