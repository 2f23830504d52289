"""Generates random requests from a seed. They differ in arrival time, duration, size and income."""

import math
from collections.abc import Sequence

import numpy as np

from slicewright.model.clock import DAY, FOREVER, HOUR, HOUR_SECONDS, SECOND, moment
from slicewright.model.errors import InputError
from slicewright.model.request import Request
from slicewright.model.simulation import Market
from slicewright.planning.options import Options
from slicewright.planning.pricing.pools import Pools, stays_of
from slicewright.planning.simulation.state import State
from slicewright.slices.slice import Slice

_BEGINNING = 2_209_075_200 * SECOND  # 2040-01-02, a Monday. In the future, so that a service can book them.
_LONGEST_HOURS = 1000 * 365 * 24
_SPREAD = 0.6  # The standard deviation of the logarithm of a request's size, duration and price.
_PEAK_HOUR = 15
_SIZED = 500  # Sizing is slow, so the mean demand is estimated from this many requests.


def generated(state: State, kinds: Sequence[Request], market: Market, options: Options) -> list[Request]:
    """Random variants of `kinds`. Each kind's income is for its own users and the market's mean duration.

    The arrival rate makes the offered load on the scarcest pool `market.load` times its capacity less reserve.
    """
    random = np.random.default_rng(market.seed)
    sizes, lengths, values = random.lognormal(-(_SPREAD**2) / 2, _SPREAD, (3, market.requests))
    requests = []
    for index, kind in enumerate(kinds[at] for at in random.integers(len(kinds), size=market.requests)):
        part = kind.parts()[0]
        income = round(float(kind.income * sizes[index] * lengths[index] * values[index]), 2)
        part = part.with_users(max(round(part.headline_users * sizes[index]), 1))
        timeless = dict.fromkeys(("start", "end", "periods", "submitted", "wait_until"))
        requests.append(part.model_copy(update=timeless | {"id": f"{kind.id}-{index}", "income": income}))

    durations = np.maximum(np.round(lengths * market.hours * HOUR_SECONDS), 1).astype(np.int64) * SECOND
    beginning = _BEGINNING if state.measured is None else -(-state.now // DAY) * DAY  # A midnight, for the daily cycle.
    empty = state.snapshot()
    stays = [
        [stay.needs for stay in stays_of(Slice.asked(each), 0, options.sizing, empty.network)]
        for each in requests[:_SIZED]
    ]
    pools = Pools.of(empty.network, (stay for each in stays for stay in each))
    room = pools.total(empty.ceiling(FOREVER, reserved=not options.ignore_background))
    asked = sum(pools.taken(each).sum(axis=0) * time / HOUR for each, time in zip(stays, durations, strict=False))
    asked *= len(requests) / len(stays)
    hours = float(np.divide(asked, room, out=np.zeros_like(room), where=room > 0).max(initial=0)) / market.load
    if not any(function.instance for kind in kinds for function in kind.functions):
        raise InputError("templates: hold only endpoints, and a market's load is measured on what nodes have")
    if not hours:
        raise InputError("the network has no room for anything that these templates need")
    if hours > _LONGEST_HOURS:
        raise InputError(f"load: at {market.load:g} these requests would take over 1,000 years to arrive")

    # Draw arrivals uniformly, then shift their times of day to follow the daily cycle.
    clock = np.linspace(0, 24, 289)
    turn = 2 * math.pi / 24
    expected = clock + market.daily_cycle / turn * (np.sin(turn * (clock - _PEAK_HOUR)) + math.sin(turn * _PEAK_HOUR))
    days, within = np.divmod(np.sort(random.uniform(0, hours, market.requests)), 24)
    starts = (
        beginning + np.round((days * 24 + np.interp(within, expected, clock)) * HOUR_SECONDS).astype(np.int64) * SECOND
    )
    return [
        request.model_copy(update={"start": moment(start), "end": moment(start + duration)})
        for request, start, duration in zip(requests, starts.tolist(), durations.tolist(), strict=True)
    ]
