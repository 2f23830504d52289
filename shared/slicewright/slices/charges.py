"""What a slice is charged by, from one change to the next, and what it has run up by any moment.

That sum depends only on what came before the moment, and a period's is the difference of two. So periods add up.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from slicewright.model.base import Output
from slicewright.model.clock import DAY, FOREVER, HOUR, ticks
from slicewright.model.tariffs import FREE_HOLD_HOURS
from slicewright.slices.footprint import in_whole_units
from slicewright.slices.record import SliceRecord
from slicewright.slices.slice import Slice

MILLION = 10**6
Measure = tuple[str, str]  # A field of `Sums`, and for `resource_hours` the resource.
BOOKED, BILLED, OWED, COST = (("booked_hours", ""), ("billed_hours", ""), ("owed", ""), ("cost", ""))
PROMISED, PROMISED_FOR = ("promised", ""), ("promised_for", "")  # The promise times hours, and those hours.
_Sums = tuple[tuple[Measure, float], ...]


class ChargedPart(NamedTuple):
    start: int
    end: int
    amounts: dict[str, float] | None  # None without a place.
    rate: float  # For an hour: the tariff's, or if the charges are `by_cost` what it brings of the stated income.
    cost: float
    cost_per_hour: float | None
    served: float = 1  # The share of the users whose site is served. Only that much is billed.


class Carried(Output):
    """What older billing records added up to, when they were replaced by this one."""

    days: tuple[tuple[int, int, _Sums], ...]  # What fell due from a start to an end within one day.
    held: _Sums  # What falls due at a confirmation.
    booked: int
    highest_income: float


class Charges(Output):
    """A billing record. It is stored, and outlives the slice. That of a slice which is not live has no parts."""

    parts: tuple[ChargedPart, ...] = ()
    stated_income: float | None = None  # None under a tariff.
    by_cost: bool | None = None  # Otherwise a stated income is spread evenly over the hours.
    per_slice: float | None = None
    held: bool | None = None
    held_until: int | None = None
    free_hold_hours: float | None = None  # The tariff's, if this hold may be billed although it is never confirmed.
    withdrawn: bool | None = None  # Nothing is billed for the whole slice.
    carried: Carried | None = None
    promise: float | None = None  # For the report of promises kept, like the number of sites.
    sites: int | None = None


Changes = Sequence[tuple[int, Charges]]  # Each holds from its time until the next.


def charges_of(record: SliceRecord | None) -> Charges:
    if record is None:
        return Charges()
    promise, sites = record.request.success_probability, len(record.slice.parts[-1].sites) or None
    if not record.slice.live:
        return Charges(withdrawn=record.withdrawn, promise=promise, sites=sites)
    slice_, tariff, parts = record.slice, record.slice.tariff, []
    assert slice_.spent
    by_cost, since = not (tariff or slice_.spent.evenly), 0 if slice_.spent.evenly else slice_.spent.until
    incomes = _hourly_incomes(slice_) if by_cost else [0.0] * len(slice_.parts)
    for part, income in zip(slice_.parts, incomes, strict=True):
        amounts = in_whole_units(part.holding().amounts)
        rate = tariff.hourly(amounts, part.request.mean_users) if tariff else income
        start, placed = min(max(part.start, since), part.end), amounts if part.placed else None
        served = 1 if part.allocation.served_share is None else max(part.allocation.served_share, 1e-12)
        parts.append(ChargedPart(start, part.end, placed, rate, part.cost, part.allocation.cost_per_hour, served))
    free = None
    # The service itself holds a CAMARA order until it has answered. The tenant did not ask for that, and never pays.
    if tariff and slice_.held_until and not (record.origin and record.origin.standard == "camara"):
        free = FREE_HOLD_HOURS if tariff.free_hold_hours is None else tariff.free_hold_hours
    return Charges(
        parts=tuple(parts),
        stated_income=None if tariff else slice_.income,
        by_cost=by_cost or None,
        per_slice=tariff.per_slice if tariff else None,
        held=True if slice_.held_until else None,
        held_until=ticks(slice_.held_until) if slice_.held_until else None,
        free_hold_hours=free,
        promise=promise,
        sites=sites,
    )


def _hourly_incomes(slice_: Slice) -> list[float]:
    """For each part, what an hour of it brings of a stated income: its own cost, and of the margin by its size.

    Cost alone would let many short parts draw the margin away from a long one, since costs need not be per hour.
    """
    assert slice_.spent
    whole, incomes = slice_.spent_by(slice_.end), []
    covered, margin = _covered(slice_.income, whole.cost), max(slice_.income - whole.cost, 0)
    for part in slice_.parts:
        hours = (part.end - max(part.start, slice_.spent.until)) / HOUR
        if hours <= 0 or part.end == FOREVER:
            incomes.append(0.0)
        else:
            incomes.append(covered * part.weight / hours + margin * part.size / whole.volume)
    return incomes


def _covered(income: float, cost: float) -> float:
    return income / cost if income < cost else 1


class Shares(NamedTuple):
    of_cost: float
    of_margin: float  # The margin is what the income leaves after the cost.


def shares_run(slice_: Slice, now: int) -> Shares:
    """How much of a slice has been used up. Nothing of one without an end."""
    if slice_.end == FOREVER or not (spent := slice_.spent):
        return Shares(0, 0)
    run, whole = slice_.spent_by(now), slice_.spent_by(slice_.end)
    of_cost = run.cost / whole.cost if whole.cost else 0
    if not slice_.tariff:
        return Shares(of_cost, run.volume / whole.volume if whole.volume else 1)
    # A resize counts a tariff's income anew, and only `spent.cost` tells how much of the past it still covers.
    past, left = spent.cost / whole.cost if whole.cost else 0, whole.volume - spent.volume
    return Shares(of_cost, past + (1 - past) * (run.volume - spent.volume) / left if left > 0 else 1)


def share_run(slice_: Slice, now: int) -> float:
    """The share of its income that a slice has brought, as the bill spreads it."""
    shares, cost = shares_run(slice_, now), whole_cost(slice_)
    if slice_.income <= cost:
        return shares.of_cost
    return (cost * shares.of_cost + (slice_.income - cost) * shares.of_margin) / slice_.income


def whole_cost(slice_: Slice) -> float:
    """What its income has to cover."""
    until = slice_.spent.until if slice_.spent else 0
    return slice_.sunk_cost + math.fsum(part.weight for part in slice_.parts if part.end > until)


def owed_so_far(slice_: Slice, now: int) -> float:
    """What the bill has charged of its stated incomes, if every part had its place."""
    return min(slice_.spent.owed + slice_.income * share_run(slice_, now), slice_.income) if slice_.spent else 0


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


class Lapse(NamedTuple):
    """A hold under a tariff that ran, and ended without a confirmation."""

    time: int
    hours: float
    free_hours: float  # For all the tenant's holds in that month.


class Accruals:
    def __init__(self, changes: Changes) -> None:
        self._due: list[_Accrual] = []
        self._held: list[_Accrual] = []  # They fall due at the confirmation, if one comes.
        self._ran: list[_Accrual] = []  # Both, at the time when they ran. Those of a hold once it is confirmed.
        self.binding = False  # Whether it was ever more than a hold.
        self._so_far = defaultdict[Measure, float](float)
        self._booked = since = changes[0][0] if changes else 0
        self._highest_income, self.lapse = 0.0, None
        if not changes or changes[-1][1].withdrawn:
            return
        for index, (_, charges) in enumerate(changes):
            until = max(changes[index + 1][0], since) if index + 1 < len(changes) else FOREVER
            if charges.carried:
                self._resume(charges.carried)
            if charges.parts and not charges.held:
                self._ran += self._held
                self._settle(since, 1)
                self.binding = True
            hours = sum(map(self._hours, charges.parts))
            for part in charges.parts:
                if (start := max(part.start, since)) < (end := min(part.end, until, charges.held_until or FOREVER)):
                    self._run(charges, part, start, end, hours)
            if index and not charges.parts and (free := changes[index - 1][1].free_hold_hours) is not None:
                self.lapse = Lapse(since, _summed(self._held, FOREVER)[BILLED], free)
            since = until

    def between(self, start: int, end: int) -> Counter[Measure]:
        """In millionths."""
        sums = self._before(max(start, end))
        sums.subtract(self._before(start))
        return Counter({measure: amount for measure, amount in sums.items() if measure not in (PROMISED, PROMISED_FOR)})

    def run_between(self, start: int, end: int) -> dict[Measure, float]:
        """Not rounded, and by when it ran rather than by when it fell due."""
        before = _summed(self._ran, start)
        return {measure: amount - before[measure] for measure, amount in _summed(self._ran, max(start, end)).items()}

    def bill_lapse(self, free_hours_left: float) -> None:
        """What the hold ran beyond the free hours falls due when it ended."""
        if self.lapse and self.lapse.hours > free_hours_left:
            self._settle(self.lapse.time, 1 - free_hours_left / self.lapse.hours)

    def carried(self, oldest: int, until: int) -> Carried:
        """The sums by day in UTC. All before `oldest` count as one day."""
        first = max(self._booked, min(oldest, until))
        edges = sorted({self._booked, *range(first - first % -DAY, until, DAY), until + 1})
        sums = [_summed(self._due, edge) for edge in edges]
        days = [
            (start, max(min(end, until), start + 1), tuple((name, amount - was[name]) for name, amount in now.items()))
            for (start, end), (was, now) in zip(pairwise(edges), pairwise(sums), strict=True)
        ]
        held = tuple(_summed(self._held, FOREVER).items())
        return Carried(days=tuple(days), held=held, booked=self._booked, highest_income=self._highest_income)

    def _resume(self, carried: Carried) -> None:
        self._booked, self._highest_income = carried.booked, carried.highest_income
        for start, end, sums in carried.days:
            self._due += [_Accrual(name, start, end, amount * HOUR / (end - start)) for name, amount in sums]
        self._ran, self.binding = [*self._due], bool(self._due)
        self._held = [_Accrual(name, carried.booked, carried.booked, once=amount) for name, amount in carried.held]
        self._so_far = _summed([*self._due, *self._held], FOREVER)

    def _settle(self, time: int, share: float) -> None:
        self._due += [_Accrual(each.measure, time, time, once=share * each.before(FOREVER)) for each in self._held]
        self._held = []

    def _before(self, time: int) -> Counter[Measure]:
        return Counter({measure: round(amount * MILLION) for measure, amount in _summed(self._due, time).items()})

    def _run(self, charges: Charges, part: ChargedPart, start: int, end: int, all_hours: float) -> None:
        def add(measure: Measure, per_hour: float = 0, once: float = 0, most: float = math.inf) -> None:
            accrual = _Accrual(measure, start, end, per_hour, max(once, 0), max(most, 0))
            for accruals in [self._held] if charges.held else [self._due, self._ran]:
                accruals.append(accrual)
            self._so_far[measure] += accrual.before(end)

        add(BOOKED, 1)
        if charges.promise:
            add(PROMISED, charges.promise)
            add(PROMISED_FOR, 1)
        if part.amounts is None:
            return
        if (income := charges.stated_income) is None:
            add(OWED, part.rate * part.served, once=0 if self._so_far[BILLED] else charges.per_slice or 0)
        elif part.end == FOREVER:
            add(OWED, once=income - self._so_far[OWED])
        else:
            self._highest_income = max(self._highest_income, income, self._so_far[OWED])
            rate = part.rate if charges.by_cost else income / all_hours
            add(OWED, rate * part.served, most=self._highest_income - self._so_far[OWED])
        if part.cost_per_hour is not None:
            add(COST, part.cost_per_hour)
        elif part.end == FOREVER:
            add(COST, once=part.cost - self._so_far[COST])
        else:
            add(COST, part.cost / self._hours(part))
        add(BILLED, part.served)
        for resource, amount in part.amounts.items():
            add(("resource_hours", resource), amount * part.served)

    def _hours(self, part: ChargedPart) -> float:
        return max(part.end - max(part.start, self._booked), 0) / HOUR


def _summed(accruals: Sequence[_Accrual], time: int) -> defaultdict[Measure, float]:
    sums = defaultdict[Measure, float](float)
    for accrual in accruals:
        sums[accrual.measure] += accrual.before(time)
    return sums


def folded(changes: Changes, until: int, oldest: int) -> Charges:
    """One record for `changes`, which hold until then. Bills for whole days since `oldest` stay the same."""
    return Charges(carried=Accruals([*changes, (until, Charges())]).carried(oldest, until))
