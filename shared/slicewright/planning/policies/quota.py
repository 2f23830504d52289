"""A tenant's quota and ceilings."""

from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from slicewright.model import limits
from slicewright.model.booking import SCALE, units_down
from slicewright.model.clock import FOREVER, HOUR
from slicewright.model.plan import Reason
from slicewright.model.tenants import Tenant
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Policy, Refusal
from slicewright.slices.footprint import SLICES, Holding, peak
from slicewright.slices.slice import Slice


@dataclass(frozen=True)
class TenantLimits(Policy):
    """A slice that is over a limit which was lowered later may be changed, as long as it asks for no more."""

    name: str
    tenant: Tenant
    holdings: Mapping[str, Sequence[Holding]] = field(default_factory=dict)  # Of its live slices, by id.
    waiting: int = 0  # How many of its requests wait for room.

    def refusal(self, snapshot: Snapshot, new: Slice, old: Slice | None) -> Refusal | None:
        if reason := self._ceiling(new, old) or self._duration(new, old, snapshot.now):
            return Refusal(reason, temporary=False)
        reason = self._excess(new, old, snapshot.now)
        return Refusal(reason, temporary=True) if reason else None

    def after(self, snapshot: Snapshot, decided: Slice) -> "TenantLimits":
        holdings = {**self.holdings, decided.id: decided.holdings()} if self.tenant.quota else self.holdings
        return replace(self, holdings=holdings, waiting=self.waiting + decided.waiting)

    def _ceiling(self, new: Slice, old: Slice | None) -> Reason | None:
        priority, highest = new.request.priority, self.tenant.max_priority
        if highest is not None and priority > max(highest, old.request.priority if old else highest):
            return _reason("max_priority", f"Its priority is {priority}, and the tenant's limit is {highest}.")
        hold, longest = new.request.hold_seconds, self.tenant.max_hold_seconds
        if longest and hold and hold > longest and not old:
            message = f"Its hold lasts {hold:.10g} s, and the tenant's limit is {longest:.10g} s."
            return _reason("max_hold_seconds", message)
        most = limits.WAITING if self.tenant.max_waiting is None else self.tenant.max_waiting
        if new.waiting and self.waiting >= most:
            return _reason("max_waiting", f"It cannot wait, as the tenant's limit on waiting requests is {most:,}.")
        return None

    def _duration(self, new: Slice, old: Slice | None, now: int) -> Reason | None:
        """The hours that have already run count, so that no sequence of resizes keeps a slice for ever."""
        if (hours := self.tenant.max_duration_hours) is None:
            return None
        if (booked := new.duration(now)) <= max(hours * HOUR, old.duration(now) if old else 0):
            return None
        lasts = (
            "has no end"
            if booked == FOREVER
            else f"lasts {booked / HOUR:.6g} h{' with the time that is past' if old else ''}"
        )
        return _reason("max_duration_hours", f"It {lasts}, and the tenant's limit is {hours:g} h.")

    def _excess(self, new: Slice, old: Slice | None, now: int) -> Reason | None:
        if not (quota := self.tenant.quota):
            return None
        allowed = {name: units_down(amount) for name, amount in quota.resources.items()}
        if quota.slices is not None:
            allowed = {SLICES: quota.slices * SCALE} | allowed
        own = old.id if old else None
        others = [each for name, holdings in self.holdings.items() if name != own for each in holdings]
        had = old.holdings() if old else []
        for start, end, amounts in (part.holding() for part in new.ahead(now)):
            for name, most in allowed.items():
                asked = amounts.get(name, 0)
                for span in _beyond(had, name, asked, max(start, now), end):
                    if (held := peak(others, *span)[name]) + asked > most:
                        return _over(name, asked, held, most)
        return None


@dataclass(frozen=True)
class OwnersQuota(Policy):
    """For repair, healing and relief, which meet the slices of all tenants and ask only when one would grow."""

    account: Callable[[str], TenantLimits]

    def refusal(self, snapshot: Snapshot, new: Slice, old: Slice | None) -> Refusal | None:
        return self.account(new.tenant).refusal(snapshot, new, old) if new.tenant else None


def _beyond(had: list[Holding], name: str, asked: int, start: int, end: int) -> list[tuple[int, int]]:
    """The stretches of [start, end) in which `asked` is more than the slice had."""
    spans = []
    for holding in had[bisect_right(had, start, key=lambda each: each.end) :]:
        if holding.start >= end:
            break
        if holding.amounts.get(name, 0) >= asked:
            spans.append((start, holding.start))
            start = holding.end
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
