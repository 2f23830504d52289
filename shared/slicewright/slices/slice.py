"""A slice as the product handles it: a request, and a list of parts. The released `Plan` is rendered from that."""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from slicewright.model.booking import SCALE, Booking, Slot, interval
from slicewright.model.clock import utc_text
from slicewright.model.plan import LIVE, Allocation, Plan, Reason, SliceChange, Status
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
    allocation: Allocation = _NO_PLACE  # Without a place it holds at most the size that did not fit.
    reason: Reason | None = None  # Why it is not sound, if it has just been planned.
    needs: Footprint | None = None  # What it will take, if it is sized and has no place yet.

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
    def cost(self) -> float:
        return self.allocation.cost or 0

    @cached_property
    def footprint(self) -> Footprint:
        return self.needs or Footprint.of(self.request, self.allocation)

    @cached_property
    def booking(self) -> Booking:
        """The footprint as the ledger holds it."""
        start, end = self.interval
        return {Slot(key, start, end): units for key, units in self.footprint.resources.items()}

    def holding(self, lost: Mapping[str, int] | None = None) -> Holding:
        """A part gets back a place or a spare that it has `lost` without being asked, so the quota still counts it."""
        amounts = self.footprint.totals or Counter(lost)
        if self.allocation.unprotected:  # Spares at most double a part, which may have shrunk since.
            amounts = amounts | (Counter(lost) & (amounts + amounts))
        return Holding(*self.interval, {**+amounts, SLICES: SCALE})

    def marked(self, reason: Reason | None, **fields: Any) -> "Part":
        """The same place, with `must_move_by` or `unprotected` changed for this reason."""
        return Part(self.request, self.allocation.model_copy(update=fields), reason)

    def rendered(self) -> Allocation:
        allocation, start, end = self.allocation if self.placed else _NO_PLACE, self.request.start, self.request.end
        if (allocation.start, allocation.end) == (start, end):
            return allocation
        return allocation.model_copy(update={"start": start, "end": end})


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

    @classmethod
    def asked(cls, request: Request, tenant: str | None = None) -> Self:
        """A request that nobody has answered yet."""
        return cls(request, tuple(map(Part, request.parts())), "pending", request.income, tenant=tenant)

    @classmethod
    def of(cls, request: Request, plan: Plan) -> Self:
        """The reverse of `plan`. Raises ValueError if the two do not belong together."""
        wanted = request.parts()
        if not plan.placements:
            size = Allocation(gamma=plan.gamma, copies=plan.copies) if plan.copies else _NO_PLACE
            allocations = [size, *[_NO_PLACE] * (len(wanted) - 1)]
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
        size = _NO_PLACE if self.live and request.periods else largest.allocation  # What did not fit.
        fields = _fields(largest.rendered() if placed else size, _ALLOCATION_FIELDS)
        if placed and request.periods:
            allocations = [part.allocation for part in placed]
            fields |= {
                "cost": self.cost,
                "cost_lower_bound": round(math.fsum(each.cost_lower_bound or 0 for each in allocations), 9),
                "success_probability": min(each.success_probability or 0 for each in allocations),
                "must_move_by": min(filter(None, (each.must_move_by for each in allocations)), default=None),
                "unprotected": any(each.unprotected for each in allocations) or None,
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
    def earnings(self) -> float:
        return self.income - self.cost if self.placed else 0.0

    @cached_property
    def booking(self) -> Booking:
        """All that it holds in the ledger."""
        return {slot: units for part in self.parts for slot, units in part.booking.items()} if self.live else {}

    def holdings(self, lost: Mapping[str, int] | None = None) -> list[Holding]:
        return [part.holding(lost) for part in self.parts] if self.live else []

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
        parts = (*(Part(part.request) if part.placed else part for part in past), *ahead)
        return replace(self, parts=parts, status="accepted" if ahead[0].placed else "degraded", reason=reason)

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


def with_income(request: Request, income: float) -> Request:
    return request if income == request.income else request.model_copy(update={"income": income})


def in_period(request: Request, part: Request, reason: Reason) -> Reason:
    """`reason`, which is about one part of `request`, with the period named if there are periods."""
    if not (request.periods and part.start):
        return reason
    return reason.model_copy(update={"message": f"In the period from {utc_text(part.start)}: {reason.message}"})


def _fields(source: object, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}
