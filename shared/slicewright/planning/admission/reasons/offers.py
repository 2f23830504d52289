"""Counter-offers: the nearest requests that would be accepted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from slicewright.model.base import parse
from slicewright.model.clock import FOREVER, moment, ticks, utc_text
from slicewright.model.errors import InputError
from slicewright.model.plan import CounterOffer
from slicewright.model.request import Request
from slicewright.planning.admission.decision import Admission, RejectedError, decide
from slicewright.planning.capacity.calendar import ReserveCalendar
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import COST_SLACK
from slicewright.planning.placement.shortfalls import counted_shortfalls
from slicewright.planning.placement.survival.placer import with_spares
from slicewright.planning.sizing.copies import success_probability
from slicewright.planning.sizing.demand import Demand
from slicewright.planning.sizing.parts import sized_ahead
from slicewright.planning.sizing.sized_chain import SizedChain, per_copy
from slicewright.slices.slice import Slice, with_income

T = TypeVar("T")
_TIME_LIMITS = 3
_PROMISE_STEP = 50  # With sites, probabilities are tried in coarser steps.
_LAST_TIME = ticks(datetime.max.replace(tzinfo=UTC))


class Resizing(NamedTuple):
    """What offers for a refused resize start from."""

    old: Slice
    decide: Callable[[Request, Options], Slice]


def with_counter_offers(
    snapshot: Snapshot, decided: Slice, options: Options, resizing: Resizing | None = None
) -> Slice:
    """A rejection with the offers found in three time limits. Each was decided, and accepted, on `snapshot`."""
    if decided.status != "rejected" or decided.reason is None:
        return decided
    deadline = Deadline(_TIME_LIMITS * options.time_limit)
    try:
        search = _OfferSearch(Admission(snapshot, Slice.asked(decided.request), options, explained=False), resizing)
    except RejectedError:
        offers: list[CounterOffer | None] = []
    else:
        offers = [*filter(search.is_news, search.smaller(deadline)), search.later_start(deadline)]
    reason = decided.reason.model_copy(update={"counter_offers": tuple(offer for offer in offers if offer)})
    return replace(decided, reason=reason)


class _OfferSearch:
    def __init__(self, admission: Admission, resizing: Resizing | None) -> None:
        self._resizing, self._old = resizing, resizing.old if resizing else None
        self._snapshot, self._request, self._options = admission.snapshot, admission.request, admission.options
        self._admission, self._needs = admission, admission.sized_parts()
        self._rooms = [admission.room(sized) for sized in self._needs]

    def smaller(self, deadline: Deadline) -> list[CounterOffer | None]:
        """One offer with fewer users, and one with a lower probability."""
        if self._request.sites:
            return self._smaller_at_sites(deadline)
        copies = self.most_copies(deadline.share(1 / 3))
        return [self.fewer_users(copies, deadline.share(1 / 3)), self.lower_probability(copies, deadline.share(1 / 2))]

    def is_news(self, offer: CounterOffer | None) -> bool:
        """Not if the slice has just that already."""
        if not (offer and self._old and self._old.placed):
            return True
        offered = self._request.document() | offer.changes() | {"income": self._old.request.income}
        return offered != self._old.request.document()

    def _smaller_at_sites(self, deadline: Deadline) -> list[CounterOffer | None]:
        """No one number of copies says what fits, so each candidate is decided in full. All periods shrink alike."""
        parts = [sized.request for sized in self._needs]
        most = max(part.headline_users for part in parts)

        @cache
        def fewer(count: int) -> CounterOffer | None:
            return self._with_users(
                [part.with_users(-(-part.headline_users * count // most)) for part in parts], deadline
            )

        @cache
        def lower(promise: float) -> CounterOffer | None:
            return self._with_promise(promise, deadline)

        counts = range(1, most)
        promises = [each for each in _promises() if each < self._request.success_probability][::_PROMISE_STEP]
        count = counts and fewer(1) and _last(counts, lambda each: bool(fewer(each)), deadline.share(1 / 2))
        promise = (
            promises and lower(promises[0]) and _last(promises, lambda each: bool(lower(each)), deadline.share(2 / 3))
        )
        return [fewer(count) if count else None, lower(promise) if promise else None]

    def most_copies(self, deadline: Deadline) -> list[int]:
        """The most copies of each part that fit and together pay; empty when some part can have none."""
        plain = Placer(self._snapshot.network, self._options, deadline)
        placers = [with_spares(plain, self._admission.protection(sized)) for sized in self._needs]
        fitting = [self._fitting(placer.share(0.7), part) for part, placer in enumerate(placers)]
        if not all(fitting):
            return []

        def pays(cap: int) -> bool:
            capped = [sized.at(min(cap, most)) for sized, most in zip(self._needs, fitting, strict=True)]
            budget = self._admission.income(sized.with_most_spares().unplaced() for sized in capped)
            for sized, room, placer in zip(capped, self._rooms, placers, strict=True):
                weight = self._admission.valuation.weight(sized.request)
                outcome = placer.share(0.5).cheapest(sized.chain(placer.network), room, budget / weight)
                budget -= outcome.embedding.cost * weight if outcome.embedding else math.inf
                if budget < -COST_SLACK:
                    return False
            return True

        cap = max(fitting) if pays(max(fitting)) else _last(range(1, max(fitting)), pays, deadline)
        return [min(cap, most) for most in fitting] if cap else []

    def _fitting(self, placer: Placer, part: int) -> int:
        sized, room = self._needs[part], self._rooms[part]

        def fits(copies: int) -> bool:
            largest = sized.at(copies).with_most_spares().unplaced()
            if self._options.refusal(self._snapshot, self._admission.asked.with_parts([largest]), self._old):
                return False
            return placer.any_fit(sized.at(copies).chain(placer.network), room).embedding is not None

        asked = sized.size.copies
        return asked if fits(asked) else _last(range(1, asked), fits, placer.deadline) or 0

    def fewer_users(self, copies: list[int], deadline: Deadline) -> CounterOffer | None:
        if not copies:
            return None
        parts = [self._most_users(*pair, deadline.share(0.5)) for pair in zip(self._needs, copies, strict=True)]
        if None in parts or parts == [sized.request for sized in self._needs]:
            return None
        return self._with_users(list(filter(None, parts)), deadline)

    def _with_users(self, parts: list[Request], deadline: Deadline) -> CounterOffer | None:
        message = f"It would be accepted with {', '.join(f'{part.headline_users:,}' for part in parts)} users"
        if not (users := [part.users for part in parts if part.users]):
            return self._offer("fewer_users", f"{message} at its sites", deadline, sites=parts[0].sites)
        if not (periods := self._request.periods):
            return self._offer("fewer_users", message, deadline, users=users[0])
        users = [period.users for period in periods[: len(periods) - len(users)]] + users
        changed = [period.document() | {"users": each.document()} for period, each in zip(periods, users, strict=True)]
        return self._offer("fewer_users", f"{message} in its periods", deadline, periods=changed)

    def _most_users(self, sized: SizedChain, copies: int, deadline: Deadline) -> Request | None:
        if copies >= sized.size.copies:
            return sized.request
        part, counts = sized.request.with_users, range(1, sized.request.headline_users)
        most = _last(counts, lambda count: self._enough(sized, part(count), copies), deadline)
        return part(most) if most else None

    def lower_probability(self, copies: list[int], deadline: Deadline) -> CounterOffer | None:
        if not copies:
            return None
        short = [(sized, most) for sized, most in zip(self._needs, copies, strict=True) if most < sized.size.copies]

        def kept(promise: float) -> bool:
            update = {"success_probability": promise}
            return all(self._enough(sized, sized.request.model_copy(update=update), most) for sized, most in short)

        lower = [promise for promise in _promises() if promise < self._request.success_probability]
        if not short or (promise := _last(lower, kept, deadline.share(0.5))) is None:
            return None
        return self._with_promise(promise, deadline)

    def _with_promise(self, promise: float, deadline: Deadline) -> CounterOffer | None:
        message = f"It would be accepted with a success probability of {promise:.15g}"
        return self._offer("lower_probability", message, deadline, success_probability=promise)

    def _enough(self, sized: SizedChain, part: Request, copies: int) -> bool:
        """Whether `part`, a variant of the need's own, is sized to at most `copies`."""
        if self._options.sizing == "gamma":
            return SizedChain.of(part, sized.pattern, "gamma").size.copies <= copies
        return success_probability(Demand.of(part), per_copy(part, sized.pattern), copies) >= part.success_probability

    def later_start(self, deadline: Deadline) -> CounterOffer | None:
        """Room appears when a booking or a window ends, or a reserve falls. The earliest fit starts then."""
        if self._old and self._old.active:  # A later start would stop what is running.
            return None
        starts = [max(sized.interval[0], self._snapshot.now) for sized in self._needs]
        reopenings = self._snapshot.network.windows.ends
        ends = np.union1d(self._snapshot.ledger.ends(starts[0]), reopenings[reopenings > starts[0]])
        calendar = self._calendar()
        if calendar:
            weeks = [calendar.openings(time) for time in (*starts, *ends[-1:].tolist())]
            ends = np.concatenate([ends, *weeks])
        delays = np.unique(np.concatenate([ends[ends > start] - start for start in starts]))
        latest = max(time for sized in self._needs for time in (starts[0], *sized.interval) if time < FOREVER)
        delays = delays[delays < _LAST_TIME - latest].tolist()
        if not delays or not self._waiting_may_help(deadline.share(0.25)):
            return None

        @cache
        def offer(delay: int) -> CounterOffer | None:
            if calendar and not self._gains_room(delay):
                return None
            return self._delayed(timedelta(microseconds=delay), moment(starts[0]), deadline)

        # A timed request may fit a gap, so the gaps are tried in turn while time allows.
        scanning, tried = deadline.share(0.5), 0
        while self._needs[0].interval[1] < FOREVER and tried < len(delays) and scanning.left:
            if found := offer(delays[tried]):
                return found
            tried += 1
        rest = delays[tried:][::-1]
        if not rest or not offer(rest[0]):
            return None
        return offer(_last(rest, lambda delay: offer(delay) is not None, deadline) or rest[0])

    def _calendar(self) -> ReserveCalendar | None:
        """None when the hour at which the request starts makes no difference to the reserves that it leaves."""
        timed = self._needs[0].interval[1] < FOREVER and not self._options.ignore_background
        return self._snapshot.reserves.calendar if timed else None

    def _gains_room(self, delay: int) -> bool:
        """Spares a decision for most hours of the week."""
        snapshot, gains = self._snapshot, False
        for sized, before in zip(self._needs, self._rooms, strict=True):
            start, end = sized.interval
            room = snapshot.room(max(start, snapshot.now) + delay, end + delay)
            if counted_shortfalls(snapshot.network, room, sized.chain(snapshot.network)):
                return False
            gains |= bool((room > before).any())
        return gains

    def _waiting_may_help(self, deadline: Deadline) -> bool:
        """Not if the request is refused even with nothing booked, and every resource at its quietest hour."""
        if (self._snapshot.network.windows.ends > self._snapshot.now).any():
            return True
        empty = replace(self._snapshot, ledger=Ledger(self._snapshot.network))
        if calendar := self._calendar():
            reserves = empty.reserves
            least = np.minimum(np.maximum(calendar.lowest(), reserves.calendar_floor), reserves.reserve)
            near = np.minimum(least, reserves.near_reserve)
            empty = replace(empty, reserves=replace(reserves, reserve=least, near_reserve=near, calendar=None))
        if (refusal := self._options.refusal(empty, self._admission.asked, self._old)) and not refusal.temporary:
            return False
        options = _within(replace(self._options, policies=()), deadline)
        reason = decide(empty, self._request, options, explained=False).reason
        return reason is None or reason.code == "timeout"

    def _delayed(self, delay: timedelta, first: datetime, deadline: Deadline) -> CounterOffer | None:
        request, start = self._request, first + delay
        message = f"It would be accepted from {utc_text(start, exact=True)}"
        if not request.periods:
            return self._offer("later_start", message, deadline, start=start, end=request.end and request.end + delay)
        periods = [
            period.model_copy(update={"start": max(period.start, first) + delay, "end": period.end + delay}).document()
            for period in request.periods[-len(self._needs) :]
        ]
        return self._offer("later_start", message, deadline, periods=periods)

    def _offer(self, kind: Any, message: str, deadline: Deadline, **changes: Any) -> CounterOffer | None:
        """The offer, if the request is really accepted with these changes."""
        offer = CounterOffer(kind=kind, message=f"{message}.", cost=0, **changes)
        try:
            request = parse(Request, self._request.document() | offer.changes())
        except InputError:
            return None
        options = _within(self._options, deadline)
        if self._resizing:
            decided = self._resized(self._resizing, request, options)
        else:
            decided = decide(self._snapshot, request, options, explained=False)
        money = {"cost": decided.cost, "income": decided.income if decided.tariff or self._resizing else None}
        return offer.model_copy(update=money) if decided.live else None

    def _resized(self, resizing: Resizing, request: Request, options: Options) -> Slice:
        """The stated income was meant for the size that was refused. The offer has its share of it."""
        now, old = self._snapshot.now, resizing.old
        had, offered, asked = (
            sum(
                part.footprint.totals.total() for part in sized_ahead(each, now, options.sizing, self._snapshot.network)
            )
            for each in (
                Slice.asked(old.request) if old.request.sites else old,
                Slice.asked(request),
                self._admission.asked,
            )
        )
        if options.tariff or offered >= asked:
            return resizing.decide(request, options)
        sizes, incomes = (
            ((0, had, asked), (0, old.income, request.income)) if had < asked else ((0, asked), (0, request.income))
        )
        income = min(round(float(np.interp(offered, sizes, incomes)), 6), request.income)
        decided = resizing.decide(with_income(request, income), options)
        needed = decided.reason.break_even_income if decided.reason and not decided.live else None
        return (
            resizing.decide(with_income(request, needed), options) if needed and needed <= request.income else decided
        )


def _within(options: Options, deadline: Deadline) -> Options:
    return replace(options, time_limit=min(options.time_limit, deadline.left))


def _last(candidates: Sequence[T], works: Callable[[T], bool], deadline: Deadline) -> T | None:
    """The last candidate that works, by bisection. When time runs out, the best one seen to work."""
    low, high = -1, len(candidates)
    while high - low > 1 and deadline.left:
        middle = (low + high) // 2
        low, high = (middle, high) if works(candidates[middle]) else (low, middle)
    return candidates[low] if low >= 0 else None


@cache
def _promises() -> list[float]:
    """Probabilities in rising order, from a half, whose chance of failure has three significant digits."""
    failures = (round(digits / 10**places, places) for places in range(3, 15) for digits in range(999, 99, -1))
    return [round(1 - failure, 14) for failure in failures if failure <= 0.5]
