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
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options, Policy, Refusal
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.pools import Pools, Stay, hosts_text, nodes_of, stays_of, takes_more
from slicewright.planning.pricing.prices import Prices
from slicewright.slices.charges import owed_so_far, share_run, shares_run, whole_cost
from slicewright.slices.slice import Slice

_BLOCKED = ("no_capacity", "background_protection", "timeout", "not_selected")
_SLACK = 1e-6  # Between two sums of the same money.
_MARGIN = 0.005  # On the worth of the room in a break-even income, since prices move with the clock.
_MOST_NEEDS = 32


@dataclass(frozen=True)
class Pricing(Policy):
    history: DemandHistory
    options: Options  # Without policies.
    tenant: str | None = None
    # A decision asks several times about the same request, so the latest answer is kept.
    _latest: list["_Appraisal"] = field(default_factory=list, init=False, repr=False, compare=False)

    def preferred_hosts(self, snapshot: Snapshot, new: Slice) -> list[Mask] | None:
        """Leaves narrow pools to the functions that need them, once the room is worth more than a node costs."""
        network, request, found = snapshot.network, new.request, self._appraised(snapshot, new)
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

    def refusal(self, snapshot: Snapshot, new: Slice, old: Slice | None) -> Refusal | None:
        """Only a slice that is placed has a cost, and so earnings to judge."""
        if not (new.live and (found := self._appraised(snapshot, new)).worth):
            return None
        now, worth = snapshot.now, self._asked_of(snapshot, found, new, old) if old else found.worth
        if worth is None or (earnings := _earnings_ahead(new, now, old)) >= worth - _SLACK:
            return None
        income = _income_to_earn(worth if old else self._worth_once_refused(snapshot, new, worth), new, now, old)
        message = (
            f"It would earn {earnings:.6g}{' from now on' if old else ''}, and the room that it takes is worth "
            f"{worth:.6g} to other requests. An income of {income:.12g} would do."
        )
        return Refusal(Reason(code="priced_out", message=message, limit="income", break_even_income=income), False)

    def least_income(self, snapshot: Snapshot, new: Slice) -> float:
        worth = self._appraised(snapshot, new).worth
        return _income_to_earn(worth, new, snapshot.now, None) if worth else 0

    def after(self, snapshot: Snapshot, decided: Slice) -> "Pricing":
        seen = self.observed(snapshot, decided)
        return replace(self, history=self.history.plus(seen)) if seen else self

    def observed(self, snapshot: Snapshot, decided: Slice) -> Observation | None:
        """What prices learn from a decision. None for a refusal that neither room nor a lower price would change."""
        code = decided.reason.code if decided.reason and not decided.live else None
        if not (decided.live or code in (*_BLOCKED, "priced_out")):
            return None
        stays = stays_of(decided, snapshot.now, self.options.sizing, snapshot.network)
        return self._observation(snapshot, decided, stays, code) if stays else None

    def _asked_of(self, snapshot: Snapshot, found: "_Appraisal", new: Slice, old: Slice) -> float | None:
        """What a changed slice must still earn: today's price, or less if it was booked for less. None if anything."""
        assert found.prices
        had = stays_of(old, snapshot.now, self.options.sizing, snapshot.network)
        by_size = new.tariff and not new.tariff.per_user_hour  # Its income cannot fall unless it gives room back.
        if (by_size or new.income >= old.income) and not takes_more(found.stays, had):
            return None
        earned, was_worth = _earnings_ahead(old, snapshot.now, old), found.prices.charge(had, found.paid)
        as_booked = earned + found.worth - was_worth if found.worth >= was_worth else earned * found.worth / was_worth
        return min(found.worth, as_booked)

    def _worth_once_refused(self, snapshot: Snapshot, new: Slice, worth: float) -> float:
        """A break-even income must pass after a quote, and also once the prices have learned from this refusal."""
        stays = stays_of(Slice.asked(new.request), snapshot.now, self.options.sizing, snapshot.network)
        later = self.history.plus(self._observation(snapshot, new, stays, "priced_out"))
        if later is self.history:
            return worth
        return max(worth, replace(self, history=later)._appraised(snapshot, new).worth)

    def _appraised(self, snapshot: Snapshot, slice_: Slice) -> "_Appraisal":
        stays, paid = (
            stays_of(slice_, snapshot.now, self.options.sizing, snapshot.network),
            self._paid_hours(snapshot, slice_),
        )
        for known in self._latest:
            if known.snapshot is snapshot and (known.stays, known.paid) == (stays, paid):
                return known
        prices = Prices.of(self.history, snapshot, self.options, stays[0].start) if stays else None
        self._latest[:] = [_Appraisal(snapshot, stays, paid, prices, prices.charge(stays, paid) if prices else 0.0)]
        return self._latest[0]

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
    worth: float  # Of all the room that the slice takes from now on.


def _earnings_ahead(slice_: Slice, now: int, old: Slice | None) -> float:
    """What the bill will charge from now on, less the cost. It never charges more than the highest income in all."""
    cost_ahead = whole_cost(slice_) * (1 - shares_run(slice_, now).of_cost)
    unbilled = max(slice_.income, old.income) - owed_so_far(old, now) if old and not slice_.tariff else math.inf
    return min(slice_.income * (1 - share_run(slice_, now)), unbilled) - cost_ahead


def _income_to_earn(worth: float, slice_: Slice, now: int, old: Slice | None) -> float:
    """The reverse of `_earnings_ahead`, with a margin."""
    cost, run, worth = whole_cost(slice_), shares_run(slice_, now), worth + abs(worth) * _MARGIN
    ahead = max(1 - (run.of_margin if worth > 0 else run.of_cost), 1e-9)  # A loss is spread as the cost is.
    billed = owed_so_far(old, now) if old and not slice_.tariff else 0
    in_all = billed + cost * (1 - run.of_cost) + worth
    return _rounded_up(max(cost + worth / ahead, 0 if old and in_all <= old.income else in_all, _SLACK))


def _rounded_up(amount: float) -> float:
    """To five digits, so that it can be typed as it is shown."""
    places = 4 - math.floor(math.log10(amount))
    return round(math.ceil(amount * 10.0**places) / 10.0**places, places)
