"""A slice as the product handles it: a request, and a list of parts. The released `Plan` is rendered from that."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from slicewright.model.base import Output
from slicewright.model.booking import SCALE, Booking, Slot, interval
from slicewright.model.clock import FOREVER, HOUR, utc_text
from slicewright.model.plan import LIVE, Allocation, Plan, Reason, SiteService, SliceChange, Status
from slicewright.model.request import Request
from slicewright.model.tariffs import Tariff
from slicewright.slices.footprint import SLICES, Footprint, Holding

_NO_PLACE = Allocation()
_ALLOCATION_FIELDS = tuple(Allocation.model_fields)
# The fields that a Slice and its Plan have in common.
_SHARED = ("status", "income", "reason", "solve_seconds", "active", "held_until", "tenant", "tariff", "counted_from")


@dataclass(frozen=True, eq=False)
class Part:
    """One stretch of time over which a slice has the same users and the same booking: a period, or its whole life."""

    request: Request  # With this part's users, start and end, and no periods.
    allocation: Allocation = _NO_PLACE  # Without a place: at most the size that did not fit, and its sites.
    reason: Reason | None = None  # Why it is not sound, if it has just been planned.
    needs: Footprint | None = None  # What it will take, if it is sized and has no place yet.
    lost: Mapping[str, int] | None = None  # The totals that it had before it lost its place, its spares or a site.
    agreed_cost: float | None = None  # Its cost when it was admitted or last resized, if a move has changed that.

    @cached_property
    def interval(self) -> tuple[int, int]:
        return interval(self.request)

    @property
    def start(self) -> int:
        return self.interval[0]

    @property
    def end(self) -> int:
        return self.interval[1]

    @property
    def placed(self) -> bool:
        return bool(self.allocation.placements)

    @property
    def sound(self) -> bool:
        """Whether it has a place that keeps all of the promise until its end."""
        return self.allocation.sound

    @property
    def sites(self) -> tuple[str, ...]:
        """The nodes that were chosen as its sites, if it has been admitted with any."""
        return tuple(site.node for site in self.allocation.sites or ())

    @property
    def cost(self) -> float:
        return self.allocation.cost or 0

    @property
    def weight(self) -> float:
        """The cost that it brings in of a stated income. A move does not change it."""
        return self.cost if self.agreed_cost is None else self.agreed_cost

    @cached_property
    def size(self) -> float:
        """Its cores, GB and Gbit/s added up, and never quite 0. Only good for comparing the parts of one slice."""
        return max(sum(units for name, units in self.holding().amounts.items() if name != SLICES), 1) / SCALE

    @cached_property
    def footprint(self) -> Footprint:
        return self.needs or Footprint.of(self.request, self.allocation)

    @cached_property
    def booking(self) -> Booking:
        """The footprint as the ledger holds it."""
        start, end = self.interval
        return {Slot(key, start, end): units for key, units in self.footprint.resources.items()}

    def holding(self) -> Holding:
        """A part gets back what it has lost without being asked, so the quota still counts that."""
        amounts = self.footprint.totals or Counter(self.lost)
        if self.allocation.unprotected:  # Spares at most double a part, which may have shrunk since.
            amounts = amounts | (Counter(self.lost) & (amounts + amounts))
        elif self.lost and self.allocation.sites:
            amounts = amounts | Counter(self.lost)
        return Holding(*self.interval, {**+amounts, SLICES: SCALE})

    def marked(self, reason: Reason | None, **fields: Any) -> "Part":
        """The same place, with `must_move_by` or `unprotected` changed for this reason."""
        return replace(self, allocation=self.allocation.model_copy(update=fields), reason=reason)

    def rendered(self) -> Allocation:
        allocation = self.allocation if self.placed else without_place(self.allocation)
        start, end = self.request.start, self.request.end
        if (allocation.start, allocation.end) == (start, end):
            return allocation
        return allocation.model_copy(update={"start": start, "end": end})


class Spent(Output):
    """What a slice has used up in the time that its parts no longer cover, so that no resize can undo the past."""

    until: int  # The parts count from here on.
    ticks: int = 0  # For how long it was booked before.
    cost: float = 0
    volume: float = 0  # Each part's size times its hours.
    owed: float = 0  # What its stated incomes have brought beyond the share of the present one that has run.
    evenly: bool | None = None  # Booked by a release that spread a stated income by hours alone, which still holds.


@dataclass(frozen=True, eq=False)
class Slice:
    """It has one part for each period of its request, in order of time, and one part if there are no periods.

    The other fields mean what they do in `Plan`.
    """

    request: Request
    parts: tuple[Part, ...]
    status: Status
    income: float
    reason: Reason | None = None
    solve_seconds: float | None = None
    active: bool | None = None
    held_until: datetime | None = None
    tenant: str | None = None
    tariff: Tariff | None = None
    counted_from: datetime | None = None
    spent: Spent | None = None  # None until it is admitted. It is not part of the plan.

    @classmethod
    def asked(cls, request: Request, tenant: str | None = None) -> Self:
        """A request that nobody has answered yet."""
        return cls(request, tuple(map(Part, request.parts())), "pending", request.income, tenant=tenant)

    @classmethod
    def of(cls, request: Request, plan: Plan) -> Self:
        """The reverse of `plan`. Raises ValueError if the two do not belong together."""
        wanted = request.parts()
        if not plan.placements:
            empty = without_place(plan)
            size = empty.model_copy(update={"gamma": plan.gamma, "copies": plan.copies}) if plan.copies else empty
            allocations = [size, *[empty] * (len(wanted) - 1)]
        else:
            allocations = [*plan.periods] if plan.periods else [Allocation(**_fields(plan, _ALLOCATION_FIELDS))]
        if len(allocations) != len(wanted):
            raise ValueError("the plan and the request differ in their periods")
        if not {each.function for each in plan.placements} <= {each.name for each in request.functions}:
            raise ValueError("the plan and the request differ in their functions")
        found = cls(request, tuple(map(Part, wanted, allocations)), **_fields(plan, _SHARED))
        vars(found)["plan"] = plan
        return found

    @cached_property
    def plan(self) -> Plan:
        """The answer that callers see, and that is stored."""
        request, placed = self.request, [part for part in self.parts if part.placed]
        largest = max(placed or self.parts, key=lambda part: part.allocation.copies or 0)
        size = without_place(self.parts[-1].allocation) if self.live and request.periods else largest.allocation
        fields = _fields(largest.rendered() if placed else size, _ALLOCATION_FIELDS)
        if placed and request.periods:
            allocations = [part.allocation for part in placed]
            fields |= {
                "cost": self.cost,
                "cost_lower_bound": round(math.fsum(each.cost_lower_bound or 0 for each in allocations), 9),
                "success_probability": min(each.success_probability or 0 for each in allocations),
                "must_move_by": min(filter(None, (each.must_move_by for each in allocations)), default=None),
                "unprotected": any(each.unprotected for each in allocations) or None,
                "single_points": tuple(dict.fromkeys(p for each in allocations for p in each.single_points or ()))
                or None,
                **_least_served([part.allocation for part in self.parts if part.sites]),
                "start": request.periods[0].start,
                "end": request.periods[-1].end,
                "periods": tuple(part.rendered() for part in self.parts),
            }
        return Plan(id=self.id, promised_probability=request.success_probability, **fields, **_fields(self, _SHARED))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Slice) and (self.request, self.plan) == (other.request, other.plan)

    @property
    def id(self) -> str:
        return self.request.id

    @property
    def live(self) -> bool:
        return self.status in LIVE

    @property
    def waiting(self) -> bool:
        """Whether it did not fit, and waits for room."""
        return self.status == "pending" and self.reason is not None

    @property
    def placed(self) -> bool:
        """Whether any part has a place, or had one when the slice finished."""
        return any(part.placed for part in self.parts)

    @property
    def end(self) -> int:
        return self.parts[-1].end

    @property
    def cost(self) -> float:
        return round(math.fsum(part.cost for part in self.parts), 9)

    @property
    def sunk_cost(self) -> float:
        """Of what has run and is no longer among the parts. The income must cover that too."""
        return self.spent.cost if self.spent else 0

    @property
    def earnings(self) -> float:
        return self.income - self.cost if self.placed else 0.0

    @cached_property
    def booking(self) -> Booking:
        """All that it holds in the ledger."""
        return {slot: units for part in self.parts for slot, units in part.booking.items()} if self.live else {}

    def holdings(self) -> list[Holding]:
        return [part.holding() for part in self.parts] if self.live else []

    def parts_over(self, now: int) -> int:
        """How many parts have ended."""
        return bisect_right(self.parts, now, key=lambda part: part.end)

    def current(self, now: int) -> int:
        """The position of the part that is running or next, or else of the last."""
        return min(self.parts_over(now), len(self.parts) - 1)

    def ahead(self, now: int) -> tuple[Part, ...]:
        """The parts that are running or still to come."""
        return self.parts[self.parts_over(now) :]

    def unsound(self, now: int) -> list[int]:
        """The positions of the parts ahead that are owed a place, or a better one."""
        return [index for index in range(self.parts_over(now), len(self.parts)) if not self.parts[index].sound]

    def as_of(self, now: int) -> Self:
        """An admitted slice with the status that its running or next part gives it. Parts that are over hold nothing.

        It is `accepted` while that part has a place. Its `reason` is that of the first part ahead that is not sound.
        """
        past, ahead = self.parts[: self.current(now)], self.parts[self.current(now) :]
        reason = None
        if first := next((part for part in ahead if not part.sound), None):
            reason = in_period(self.request, first.request, first.reason) if first.reason else self.reason
        parts = (*(Part(part.request) if part.placed or part.lost else part for part in past), *ahead)
        spent = self.spent_by(past[-1].end) if past and self.spent else self.spent
        status: Status = "accepted" if ahead[0].placed else "degraded"
        return replace(self, parts=parts, status=status, reason=reason, spent=spent)

    def spent_by(self, time: int) -> Spent:
        """`spent`, with all that the parts use up until then."""
        spent = self.spent or Spent(until=time)
        ticks, cost, volume = spent.ticks, spent.cost, spent.volume
        for part in self.parts:
            start = max(part.start, spent.until)
            if (run := min(part.end, time) - start) > 0:
                endless = (part.allocation.cost_per_hour or 0) / HOUR
                ticks += run
                cost += run * (endless if part.end == FOREVER else part.weight / (part.end - start))
                volume += part.size * run / HOUR
        sums = {"ticks": ticks, "cost": cost, "volume": volume}
        return spent.model_copy(update={"until": max(time, spent.until), **sums})

    def duration(self, now: int) -> int:
        """For how long it is booked over its whole life. One that is not admitted yet counts from `now`."""
        booked = self if self.spent else replace(self, spent=Spent(until=now))
        return FOREVER if self.end == FOREVER else booked.spent_by(self.end).ticks

    def with_parts(self, parts: Iterable[Part]) -> Self:
        """With each of `parts` in the place of the part that it has for the same time."""
        new = {part.interval: part for part in parts}
        return replace(self, parts=tuple(new.get(part.interval, part) for part in self.parts))

    def rejected(self, reason: Reason) -> Self:
        """Without any place. The plan goes on showing the size."""
        sizes = (Allocation(gamma=part.allocation.gamma, copies=part.allocation.copies) for part in self.parts)
        parts = tuple(Part(part.request, size) for part, size in zip(self.parts, sizes, strict=True))
        return replace(self, parts=parts, status="rejected", reason=reason, counted_from=None)


class Replanned(NamedTuple):
    """An admitted slice after a repair, a healing or a relief, and what happened to it."""

    slice: Slice
    outcome: Literal["moved", "degraded", "healed"]
    cause: str

    def rendered(self) -> SliceChange:
        return SliceChange(id=self.slice.id, outcome=self.outcome, cause=self.cause, plan=self.slice.plan)


def without_place(allocation: Allocation) -> Allocation:
    """What stays when a part loses its place: the sites that it is owed, if it has any."""
    if not allocation.sites:
        return _NO_PLACE
    sites = tuple(SiteService(node=site.node, success_probability=0, served=False) for site in allocation.sites)
    return Allocation(sites=sites, served_share=0)


def _least_served(allocations: Sequence[Allocation]) -> dict[str, Any]:
    """Over the periods: each site at its worst."""
    if not allocations:
        return {}
    worst: dict[str, SiteService] = {}
    for site in (site for each in allocations for site in each.sites or ()):
        worst[site.node] = min(worst.get(site.node, site), site, key=lambda each: each.success_probability)
    return {"sites": tuple(worst.values()), "served_share": min(each.served_share or 0 for each in allocations)}


def with_income(request: Request, income: float) -> Request:
    return request if income == request.income else request.model_copy(update={"income": income})


def in_period(request: Request, part: Request, reason: Reason) -> Reason:
    """`reason`, which is about one part of `request`, with the period named if there are periods."""
    if not (request.periods and part.start):
        return reason
    return reason.model_copy(update={"message": f"In the period from {utc_text(part.start)}: {reason.message}"})


def _fields(source: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}
