"""Priced admission, as a policy: a request must earn what its room is worth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from slicewright.model.booking import FOREVER, HOUR, booking_of, interval
from slicewright.model.demand import Need, Observation
from slicewright.model.plan import Plan, Reason
from slicewright.model.records import SliceRecord
from slicewright.model.request import Request
from slicewright.model.tariffs import HORIZON_HOURS
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options, Policy
from slicewright.planning.pricing.history import History
from slicewright.planning.pricing.pools import Pools, Stay, stays_of
from slicewright.planning.pricing.prices import Prices

_BLOCKED = ("no_capacity", "background_protection", "timeout", "not_selected")
_MARGIN = 1.005  # On the worth of the room in a break-even income, since prices move with the clock.
_MOST_NEEDS = 32


@dataclass(frozen=True)
class Pricing(Policy):
    history: History
    snapshot: Snapshot  # What the next request meets, for `after`.
    options: Options  # Without policies.
    tenant: str | None = None
    resized: SliceRecord | None = None

    def refusal(self, snapshot: Snapshot, request: Request, plan: Plan) -> Reason | None:
        stays, cost = stays_of(request, snapshot.now, self.options.sizing), plan.cost or 0
        worth = self._worth(self.history, snapshot, stays, plan)
        if not worth or plan.income - cost >= worth:
            return None
        income = self._break_even(snapshot, request, stays, plan, worth)
        message = (
            f"It would earn {plan.income - cost:.6g}, and the room that it takes is worth {worth:.6g} to other "
            f"requests. An income of {income:.12g} would do."
        )
        return Reason(code="priced_out", message=message, limit="income", break_even_income=income)

    def break_even(self, snapshot: Snapshot, request: Request, cost: float) -> float:
        plan = Plan(id=request.id, status="rejected", income=request.income, cost=cost, tariff=self.options.tariff)
        stays = stays_of(request, snapshot.now, self.options.sizing)
        worth = self._worth(self.history, snapshot, stays, plan)
        return _rounded_up(cost + worth * _MARGIN) if worth else cost

    def after(self, request: Request, plan: Plan) -> "Pricing":
        history, booking = self.history, booking_of(request, plan)
        if seen := self.observed(request, plan):
            history = history.plus(seen)
        return replace(self, history=history, snapshot=self.snapshot.plus(booking) if booking else self.snapshot)

    def observed(self, request: Request, plan: Plan) -> Observation | None:
        """None for a refusal that neither more room nor a lower price would have changed."""
        code = plan.reason.code if plan.reason and not plan.placements else None
        if not (plan.placements or code in (*_BLOCKED, "priced_out")):
            return None
        stays = stays_of(request, self.snapshot.now, self.options.sizing)
        return self._observation(self.snapshot, request, stays, plan, code) if stays else None

    def _break_even(
        self, snapshot: Snapshot, request: Request, stays: Sequence[Stay], plan: Plan, worth: float
    ) -> float:
        """It must do after a quote, and also once this very refusal has been learned from."""
        if not self.resized:
            later = self.history.plus(self._observation(snapshot, request, stays, plan, "priced_out"))
            worth = worth if later is self.history else max(worth, self._worth(later, snapshot, stays, plan))
        return _rounded_up((plan.cost or 0) + worth * _MARGIN)

    def _worth(self, history: History, snapshot: Snapshot, stays: Sequence[Stay], plan: Plan) -> float:
        """The least that the slice must earn."""
        if not (stays and (prices := Prices.of(history, snapshot, self.options, stays[0].start))):
            return 0.0
        paid = _paid_hours(snapshot, plan)
        if not (old := self.resized):
            return prices.charge(stays, paid)
        if not (added := prices.charge(stays, paid, stays_of(old.request, snapshot.now, self.options.sizing))):
            return 0.0
        # Either the rise in earnings pays for the added room, or the earnings not yet used up pay for all of it.
        earned = old.plan.income - (old.plan.cost or 0)
        return min(earned + added, earned * _share_over(old, snapshot.now) + prices.charge(stays, paid))

    def _observation(
        self, snapshot: Snapshot, request: Request, stays: Sequence[Stay], plan: Plan, refusal: str | None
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
            id=request.id,
            tenant=self.tenant,
            seen=snapshot.now,
            start=start,
            hours=None if endless else sum(lengths) / HOUR,
            paid_hours=_paid_hours(snapshot, plan) if endless else None,
            needs=needs,
            bandwidth=max(stay.bandwidth for stay in stays),
            income=plan.income,
            cost=None if refusal else plan.cost or 0,
            blocked=refusal in _BLOCKED,
            fullness=round(float((1 - free[used] / room[used]).max(initial=0)), 6),
        )


def _paid_hours(snapshot: Snapshot, plan: Plan) -> float | None:
    """The hours for which the money of a slice without an end is counted, if it is counted by the hour."""
    topology = snapshot.network.topology
    if topology.costs_per_hour:
        return topology.horizon_hours or HORIZON_HOURS
    return plan.tariff.horizon_hours if plan.tariff else None


def _share_over(record: SliceRecord, now: int) -> float:
    spans = [(max(start, record.arrival), end) for start, end in map(interval, record.request.parts())]
    over = sum(max(min(end, now) - start, 0) for start, end in spans)
    return over / max(sum(max(end - start, 0) for start, end in spans), 1)


def _rounded_up(amount: float) -> float:
    """To five digits, so that it can be typed as it is shown."""
    places = 4 - math.floor(math.log10(amount))
    return round(math.ceil(amount * 10.0**places) / 10.0**places, places)
