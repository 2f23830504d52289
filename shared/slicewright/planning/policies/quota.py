"""A tenant's quota and ceilings, as a policy."""

from dataclasses import dataclass, replace

from slicewright.model.booking import SCALE, interval, units_down
from slicewright.model.clock import FOREVER, HOUR
from slicewright.model.plan import Reason
from slicewright.model.request import Request
from slicewright.model.tenants import Tenant
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Policy
from slicewright.slices.footprint import SLICES, Holding, peak
from slicewright.slices.record import SliceRecord
from slicewright.slices.slice import Part, Slice


@dataclass(frozen=True)
class TenantLimits(Policy):
    """A slice that is over a limit which was lowered later may be resized, as long as it asks for no more."""

    tenant: Tenant
    others: tuple[Holding, ...] = ()  # Of the tenant's other slices.
    resized: SliceRecord | None = None

    def screen(self, snapshot: Snapshot, request: Request) -> Reason | None:
        old = self.resized.request if self.resized else None
        most = self.tenant.max_priority
        if most is not None and request.priority > max(most, old.priority if old else most):
            return _reason("max_priority", f"Its priority is {request.priority}, and the tenant's limit is {most}.")
        longest, hold = self.tenant.max_hold_seconds, request.hold_seconds
        if longest and hold and hold > longest and not old:
            message = f"Its hold lasts {hold:.10g} s, and the tenant's limit is {longest:.10g} s."
            return _reason("max_hold_seconds", message)
        if (hours := self.tenant.max_duration_hours) is None:
            return None
        # A resize counts from the slice's arrival, or small extensions would keep it for ever.
        since = self.resized.arrival if self.resized else snapshot.now
        booked, had = _duration(request, since), _duration(old, since) if old else 0
        if old and (began := max(interval(old.parts()[0])[0], since)) < snapshot.now:
            booked = min(booked + max(min(interval(request.parts()[0])[0], snapshot.now) - began, 0), FOREVER)
        if booked <= max(hours * HOUR, had):
            return None
        lasts = "has no end" if booked == FOREVER else f"lasts {booked / HOUR:.6g} h"
        return _reason("max_duration_hours", f"It {lasts}, and the tenant's limit is {hours:g} h.")

    def refusal(self, snapshot: Snapshot, accepted: Slice) -> Reason | None:
        return self._excess(snapshot, accepted.holdings(self.resized.lost if self.resized else None))

    def allows(self, snapshot: Snapshot, part: Part) -> bool:
        return not self._excess(snapshot, [part.holding()])

    def emptied(self) -> "TenantLimits":
        return replace(self, others=())

    def _excess(self, snapshot: Snapshot, holdings: list[Holding]) -> Reason | None:
        if not (quota := self.tenant.quota):
            return None
        allowed = {name: units_down(amount) for name, amount in quota.resources.items()}
        if quota.slices is not None:
            allowed = {SLICES: quota.slices * SCALE} | allowed
        had = self.resized.holdings() if self.resized else []
        for start, end, amounts in holdings:
            for name, most in allowed.items():
                asked = amounts.get(name, 0)
                for span in _beyond(had, name, asked, max(start, snapshot.now), end):
                    if (held := peak(self.others, *span)[name]) + asked > most:
                        return _over(name, asked, held, most)
        return None

    def after(self, decided: Slice) -> "TenantLimits":
        return replace(self, others=(*self.others, *decided.holdings()))


def _duration(request: Request, since: int) -> int:
    spans = [interval(part) for part in request.parts()]
    return FOREVER if spans[-1][1] == FOREVER else sum(max(end - max(start, since), 0) for start, end in spans)


def _beyond(had: list[Holding], name: str, asked: int, start: int, end: int) -> list[tuple[int, int]]:
    """The stretches of [start, end) in which `asked` is more than the slice had."""
    spans = []
    for holding in had:
        if holding.amounts.get(name, 0) >= asked:
            spans.append((start, min(holding.start, end)))
            start = max(start, holding.end)
    return [span for span in (*spans, (start, end)) if asked and span[0] < span[1]]


def _over(name: str, asked: int, held: int, most: int) -> Reason:
    if name == SLICES:
        message = f"The tenant's quota of slices is {most // SCALE}, and it has {held // SCALE} at that time."
        return _reason("slices", message)
    return _reason(
        name,
        f"It needs {asked / SCALE:.6g} of {name}. The tenant's quota is {most / SCALE:.6g}, "
        f"of which {held / SCALE:.6g} is booked at that time.",
    )


def _reason(limit: str, message: str) -> Reason:
    return Reason(code="quota", message=message, limit=limit)
