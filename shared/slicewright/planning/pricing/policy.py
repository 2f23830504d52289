"""Priced admission, as a policy: a request must earn what its room is worth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Mask
from slicewright.model.clock import FOREVER, HOUR
from slicewright.model.demand import Need, Observation
from slicewright.model.plan import Reason
from slicewright.model.request import Request
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options, Policy
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.pools import Pools, Stay, hosts_text, nodes_of, stays_of
from slicewright.planning.pricing.prices import Prices
from slicewright.slices.record import SliceRecord
from slicewright.slices.slice import Slice

_BLOCKED = ("no_capacity", "background_protection", "timeout", "not_selected")
_MARGIN = 1.005  # On the worth of the room in a break-even income, since prices move with the clock.
_MOST_NEEDS = 32


@dataclass(frozen=True)
class Pricing(Policy):
    history: DemandHistory
    snapshot: Snapshot  # What the next request meets, for `after`.
    options: Options  # Without policies.
    tenant: str | None = None
    resized: SliceRecord | None = None
    # A decision asks several times about the same request, so the latest answer is kept.
    _latest: list["_Appraisal"] = field(default_factory=list, init=False, repr=False, compare=False)

    def preferred_hosts(self, snapshot: Snapshot, request: Request) -> list[Mask] | None:
        """It leaves narrow pools to the functions that need them, once the room is worth more than a node costs."""
        network, found = snapshot.network, self._appraised(snapshot, Slice.asked(request))
        hours = sum((stay.end - stay.start) / HOUR for stay in found.stays if stay.end < FOREVER) or found.paid or 1
        node_cost = network.fixed_cost.mean() * (hours if network.topology.costs_per_hour else 1)
        if not (found.prices and (contested := found.prices.contested())):
            return None
        if found.worth <= node_cost and found.prices.crowding(found.stays, found.paid) <= node_cost:
            return None
        hosts, narrowed = [], False
        for function in request.functions:
            allowed = kept = nodes_of(network, hosts_text(request, function))
            for nodes in contested:
                kept = kept & ~nodes if (kept & ~nodes).any() else kept
            hosts.append(kept)
            narrowed |= bool((kept != allowed).any())
        return hosts if narrowed else None

    def will_refuse(self, snapshot: Snapshot, request: Request) -> bool:
        return request.income < self._appraised(snapshot, Slice.asked(request)).worth

    def refusal(self, snapshot: Snapshot, accepted: Slice) -> Reason | None:
        worth, earnings = self._appraised(snapshot, accepted).worth, accepted.income - accepted.cost
        if not worth or earnings >= worth:
            return None
        income = self._break_even(snapshot, accepted, worth)
        message = (
            f"It would earn {earnings:.6g}, and the room that it takes is worth {worth:.6g} to other "
            f"requests. An income of {income:.12g} would do."
        )
        return Reason(code="priced_out", message=message, limit="income", break_even_income=income)

    def break_even(self, snapshot: Snapshot, decided: Slice, cost: float) -> float:
        worth = self._appraised(snapshot, decided).worth
        return _rounded_up(cost + worth * _MARGIN) if worth else cost

    def after(self, decided: Slice) -> "Pricing":
        history, booking = self.history, decided.booking
        if seen := self.observed(decided):
            history = history.plus(seen)
        return replace(self, history=history, snapshot=self.snapshot.plus(booking) if booking else self.snapshot)

    def observed(self, decided: Slice) -> Observation | None:
        """None for a refusal that neither more room nor a lower price would have changed."""
        code = decided.reason.code if decided.reason and not decided.placed else None
        if not (decided.placed or code in (*_BLOCKED, "priced_out")):
            return None
        stays = stays_of(decided, self.snapshot.now, self.options.sizing)
        return self._observation(self.snapshot, decided, stays, code) if stays else None

    def _break_even(self, snapshot: Snapshot, accepted: Slice, worth: float) -> float:
        """An income that passes after a quote, and also once the prices have learned from this refusal."""
        if not self.resized:
            stays = stays_of(Slice.asked(accepted.request), snapshot.now, self.options.sizing)
            later = self.history.plus(self._observation(snapshot, accepted, stays, "priced_out"))
            if later is not self.history:
                worth = max(worth, replace(self, history=later)._appraised(snapshot, accepted).worth)
        return _rounded_up(accepted.cost + worth * _MARGIN)

    def _appraised(self, snapshot: Snapshot, slice_: Slice) -> "_Appraisal":
        stays, paid = stays_of(slice_, snapshot.now, self.options.sizing), self._paid_hours(snapshot, slice_)
        for known in self._latest:
            if known.snapshot is snapshot and (known.stays, known.paid) == (stays, paid):
                return known
        prices = Prices.of(self.history, snapshot, self.options, stays[0].start) if stays else None
        worth = self._worth(prices, snapshot, stays, paid) if prices else 0.0
        self._latest[:] = [_Appraisal(snapshot, stays, paid, prices, worth)]
        return self._latest[0]

    def _worth(self, prices: Prices, snapshot: Snapshot, stays: Sequence[Stay], paid: float | None) -> float:
        if not (old := self.resized):
            return prices.charge(stays, paid)
        if not (added := prices.charge(stays, paid, stays_of(old.slice, snapshot.now, self.options.sizing))):
            return 0.0
        # Either the rise in earnings pays for the added room, or the earnings not yet used up pay for all of it.
        earned = old.slice.income - old.slice.cost
        return min(earned + added, earned * _share_over(old, snapshot.now) + prices.charge(stays, paid))

    def _observation(
        self, snapshot: Snapshot, decided: Slice, stays: Sequence[Stay], refusal: str | None
    ) -> Observation:
        lengths, start = [stay.end - stay.start for stay in stays], stays[0].start
        mean: dict[tuple[str, str], float] = {}
        for stay, length in zip(stays, lengths, strict=True):
            for kind, hosts, amount in stay.needs:
                mean[kind, hosts] = mean.get((kind, hosts), 0) + amount * length / sum(lengths)
        needs = tuple(Need(*key, round(amount, 9)) for key, amount in mean.items())[:_MOST_NEEDS]
        pools, reserved = Pools.of(snapshot.network, [needs]), not self.options.ignore_background
        room = pools.total(snapshot.ceiling(FOREVER, reserved=reserved))
        free = pools.total(np.maximum(snapshot.slack(start, start + 1, until=FOREVER, reserved=reserved), 0))
        used = (pools.taken([needs])[0] > 0) & (room > 0)
        endless = stays[-1].end == FOREVER
        return Observation(
            id=decided.id,
            tenant=self.tenant,
            seen=snapshot.now,
            start=start,
            hours=None if endless else sum(lengths) / HOUR,
            paid_hours=self._paid_hours(snapshot, decided) if endless else None,
            needs=needs,
            size=max(round(sum(need.amount for need in needs), 9), 1e-9),
            bandwidth=max(stay.bandwidth for stay in stays),
            income=decided.income,
            cost=None if refusal else decided.cost,
            blocked=refusal in _BLOCKED,
            fullness=round(float((1 - free[used] / room[used]).max(initial=0)), 6),
        )

    def _paid_hours(self, snapshot: Snapshot, slice_: Slice) -> float | None:
        """The hours for which the money of a slice without an end is counted, if it is counted by the hour."""
        tariff = slice_.tariff or self.options.tariff
        return snapshot.network.cost_horizon or (tariff.horizon_hours if tariff else None)


class _Appraisal(NamedTuple):
    snapshot: Snapshot
    stays: tuple[Stay, ...]
    paid: float | None
    prices: Prices | None
    worth: float  # The least that the slice must earn.


def _share_over(record: SliceRecord, now: int) -> float:
    spans = [(max(part.start, record.arrival), part.end) for part in record.slice.parts]
    over = sum(max(min(end, now) - start, 0) for start, end in spans)
    return over / max(sum(max(end - start, 0) for start, end in spans), 1)


def _rounded_up(amount: float) -> float:
    """To five digits, so that it can be typed as it is shown."""
    places = 4 - math.floor(math.log10(amount))
    return round(math.ceil(amount * 10.0**places) / 10.0**places, places)
