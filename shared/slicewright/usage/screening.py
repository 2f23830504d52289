"""Validates one slice's usage samples, and turns them into trials against what was booked at their time."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from slicewright.arrays import Floats
from slicewright.model import limits
from slicewright.model.base import nearest
from slicewright.model.booking import link_key, node_key
from slicewright.model.clock import SECOND, moment, ticks
from slicewright.model.request import Function, Request
from slicewright.model.usage import UsageSample
from slicewright.model.users import FixedUsers
from slicewright.planning.sizing.demand import Aggregate, Demand, deviation
from slicewright.slices.supply import Supply
from slicewright.usage.days import Days
from slicewright.usage.kinds import Count, by_kind
from slicewright.usage.trials import AIM, MEASURED, OUTAGE, SITE_TRIAL, TRIAL, Trials, merged, site_key

SampleOutcome = Literal["accepted", "unknown", "future", "too_old", "implausible"]
ReportOutcome = Callable[[SampleOutcome, str], None]  # Called with each sample's outcome and the text of its warning.
_CLOCK_SKEW = 300 * SECOND
_IMPLAUSIBLE = 10_000  # Times the supply. So large a value means a wrong unit, such as bit/s for Gbit/s.
_ROUNDING = 1 + 1e-12
_ABOVE_ONE = float(np.nextafter(np.float32(1), np.float32(2)))
_MOST_COUNTS = 128  # Different numbers of users whose chance is worked out; others are interpolated.
_UNSERVED = 2.0  # The load that stands for any demand without a place.


class Screened(NamedTuple):
    totals: Trials
    at_sites: Trials  # Of the type SITE_TRIAL.
    kinds: Days  # What was booked and used, by kind of resource.


def screen(
    request: Request, timeline: Sequence[Supply], samples: Sequence[UsageSample], now: int, report: ReportOutcome
) -> Screened:
    starts, untimed = [supply.start for supply in timeline], Counter[tuple[str | None, str | None]]()
    if starts and not (request.start or request.periods):
        starts[0] -= _CLOCK_SKEW  # Its start was set by our clock, and the sender's may be behind.
    at_sites, loads = cache(lambda at: timeline[at].at_sites()), _loads(request)
    some_dark = cache(lambda at: not all(at_sites(at).values()))
    site_keys = _keys(request, [request.functions[request.site_function]]) if request.sites else []
    all_keys = _keys(request, request.functions)
    measured = defaultdict[str, dict[tuple[int, int], tuple[float, float]]](dict)
    hints: list[str] = []  # Only the first warning of a kind is shown, and a search of many sites is slow.
    rows: list[tuple[int, int, float, float, float, int]] = []  # Each a SITE_TRIAL, with the site 0 for a total.
    counted = dict[int, list[Count]]()
    for sample in samples:
        key, site, name = sample.key, sample.site, f"slice {request.id!r}"
        time = ticks(sample.time) if sample.time else now + untimed[site, key]
        untimed[site, key] += not sample.time  # Samples without a time get distinct ones, so none is a repeat.
        at, where = bisect_right(starts, time) - 1, site_key(site) if site else 0
        booked = at >= 0 and time < timeline[at].end
        if time > now + _CLOCK_SKEW:
            report("future", f"left out as from the future: {name} at {sample.time}")
        elif site and not (request.sites or (booked and timeline[at].sites)):
            report("unknown", f"left out as unknown: {name} (it has no sites; leave out site {site!r})")
        elif not booked:
            report("too_old", f"left out as nothing was booked then: {name} at {sample.time or moment(time)}")
        elif site and not timeline[at].sites:
            report("too_old", f"left out as its sites' bookings of then are not known: {name} at {moment(time)}")
        elif (amounts := at_sites(at).get(site) if site else timeline[at].amounts) is None:
            hints = hints or [f"no site {site!r}, {nearest(str(site), list(at_sites(at)))}"]
            report("unknown", f"left out as unknown: {name} ({hints[0]})")
        elif key and key not in (amounts or (site_keys if site else all_keys)):
            report("unknown", f"left out as unknown: {name} ({_lacking(request, sample)})")
        elif not amounts:
            asked = bool(sample.users or sample.value)
            rows.append((where, time, _UNSERVED * asked, 0, 0, MEASURED + OUTAGE))
            report("accepted", "")
        elif key is None:
            counted.setdefault(at, []).append(Count(where, time, sample.users or 0, amounts))
            report("accepted", "")
        elif (load := (value := sample.value or 0) / amounts[key]) > _IMPLAUSIBLE:
            cause = f"over {_IMPLAUSIBLE:,} times what is booked, which suggests a wrong unit"
            report("implausible", f"left out as {cause}: {name} is {sample.value:g} of {amounts[key]:g}")
        else:
            mean = loads[key][0] if request.sites and key in loads else 0
            users = min(value / mean, limits.USERS) if mean else -1
            flags = MEASURED + OUTAGE * (not site and some_dark(at))
            rows.append((where, time, _stored(load), users, 0, flags))
            if not (site and sample.source):  # A site's way is shared with others.
                demands = measured[key]
                if value >= demands.get((where, time), (0, 0))[1]:
                    demands[where, time] = amounts[key], value
            report("accepted", "")
    of_users = [_of_users(request, timeline[at], counts) for at, counts in counted.items()]
    for at, own in zip(counted, of_users, strict=True):
        own["measured"][own["site"] == 0] = OUTAGE * some_dark(at)
    trials = merged(np.concatenate([np.array(rows, SITE_TRIAL), *of_users]))
    total = trials["site"] == 0
    kinds = by_kind(measured, chain(*counted.values()), {key: mean for key, (mean, _) in loads.items()})
    return Screened(trials[total][list(TRIAL.names or ())].astype(TRIAL), trials[~total], kinds)


def _stored(load: float) -> float:
    """Adjusts a load so that rounding to float32 cannot move it across 1, which decides whether it is a miss."""
    return max(load, _ABOVE_ONE) if load > _ROUNDING else min(load, 1)


def _loads(request: Request) -> dict[str, tuple[float, float]]:
    """One user's mean and deviation, in the order of `Demand`."""
    loads = [(node_key(each.name, name), load) for each in request.functions for name, load in each.per_user.items()]
    rates = [(link_key(link.source, link.target), link.per_user) for link in request.links if link.per_user]
    return {key: (load.mean, load.std) for key, load in loads} | {key: (load.mean, load.std) for key, load in rates}


def _keys(request: Request, functions: Sequence[Function]) -> list[str]:
    keys = [node_key(each.name, name) for each in functions for name, amount in each.instance.items() if amount]
    return keys + [link_key(link.source, link.target) for link in request.links]


def _of_users(request: Request, supply: Supply, counts: list[Count]) -> Trials:
    loads, users = _loads(request), np.round([count.users for count in counts])
    booked = [count.amounts for count in counts] if supply.sites or request.sites else [supply.amounts]
    amounts = np.array([[each.get(key, np.inf) for key in loads] for each in booked]).clip(max=1e30)
    means, stds = np.array(list(loads.values())).T
    trials = np.zeros(len(counts), SITE_TRIAL)
    trials["site"], trials["time"] = [count.site for count in counts], [count.time for count in counts]
    trials["load"] = list(map(_stored, (users * (means / amounts).max(axis=1)).tolist()))
    if not (supply.sites or request.sites):
        trials["users"], trials["chance"] = users, _chances(Demand.of(request.parts()[0]), amounts[0], users)
        return trials
    # As in the sizing of sites, the demands' chances are added.
    spreads = np.outer(deviation(users, request.user_correlation), stds)
    spare = amounts * _ROUNDING - np.outer(users, means)
    chances = np.where(spreads > 0, special.ndtr(-spare / np.where(spreads > 0, spreads, 1)), spare < 0)
    trials["chance"] = chances.sum(axis=1).clip(max=1).round(15)
    depth = -special.ndtri((1 - request.success_probability) * AIM / len(loads))
    trials["users"] = users + depth * (spreads / np.where(means > 0, means, np.inf)).max(axis=1).clip(max=limits.USERS)
    return trials


def _chances(demand: Demand, amounts: Floats, users: Floats) -> Floats:
    counts = np.unique(users)
    if len(counts) > _MOST_COUNTS:
        counts = counts[np.linspace(0, len(counts) - 1, _MOST_COUNTS).round().astype(int)]
    known = [Aggregate(demand._replace(users=FixedUsers(count=int(count)))).failure(amounts) for count in counts]
    return np.interp(users, counts, known).round(15)


def _lacking(request: Request, sample: UsageSample) -> str:
    if sample.function is None:
        return f"no virtual link {sample.source} → {sample.target}"
    names = [function.name for function in request.functions]
    if sample.function not in names:
        return f"no function {sample.function!r}, {nearest(sample.function, names)}"
    if sample.site and request.sites and sample.function != names[request.site_function]:
        return f"only {names[request.site_function]} runs at its sites; send {sample.function} without a site"
    return f"{sample.function} books no {sample.resource}"
