"""Validates one slice's usage samples, and turns them into trials against what was booked at their time."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from slicewright.arrays import Floats
from slicewright.model.base import nearest
from slicewright.model.booking import link_key, node_key
from slicewright.model.clock import SECOND, moment, ticks
from slicewright.model.request import Request
from slicewright.model.usage import UsageSample
from slicewright.model.users import FixedUsers
from slicewright.planning.sizing.demand import Aggregate, Demand
from slicewright.slices.supply import Supply
from slicewright.usage.trials import TRIAL, Trials, merged

SampleOutcome = Literal["accepted", "unknown", "future", "too_old", "implausible"]
ReportOutcome = Callable[[SampleOutcome, str], None]  # Called with each sample's outcome and the text of its warning.
_CLOCK_SKEW = 300 * SECOND
_IMPLAUSIBLE = 10_000  # Times the supply. So large a value means a wrong unit, such as bit/s for Gbit/s.
_ROUNDING = 1 + 1e-12
_ABOVE_ONE = float(np.nextafter(np.float32(1), np.float32(2)))
_MOST_COUNTS = 128  # Different numbers of users whose chance is worked out; others are interpolated.


def screen(
    request: Request, timeline: Sequence[Supply], samples: Sequence[UsageSample], now: int, report: ReportOutcome
) -> Trials:
    starts, untimed = [supply.start for supply in timeline], Counter[str | None]()
    if starts and not (request.start or request.periods):
        starts[0] -= _CLOCK_SKEW  # Its start was set by our clock, and the sender's may be behind.
    measured, counted = [], dict[int, list[tuple[int, float]]]()
    for sample in samples:
        key, name = sample.key, f"slice {request.id!r}"
        time = ticks(sample.time) if sample.time else now + untimed[key]
        untimed[key] += not sample.time  # Samples without a time get distinct ones, so none is taken for a repeat.
        at = bisect_right(starts, time) - 1
        if time > now + _CLOCK_SKEW:
            report("future", f"left out as from the future: {name} at {sample.time}")
        elif at < 0 or time >= timeline[at].end:
            report("too_old", f"left out as nothing was booked then: {name} at {sample.time or moment(time)}")
        elif key is None:
            counted.setdefault(at, []).append((time, sample.users or 0))
            report("accepted", "")
        elif key not in (amounts := timeline[at].amounts):
            report("unknown", f"left out as unknown: {name} ({_lacking(request, sample)})")
        elif (load := (sample.value or 0) / amounts[key]) > _IMPLAUSIBLE:
            cause = f"over {_IMPLAUSIBLE:,} times what is booked, which suggests a wrong unit"
            report("implausible", f"left out as {cause}: {name} is {sample.value:g} of {amounts[key]:g}")
        else:
            measured.append((time, _stored(load), -1, 0, 1))
            report("accepted", "")
    of_users = (_of_users(request, timeline[at], rows) for at, rows in counted.items())
    return merged(np.concatenate([np.array(measured, TRIAL), *of_users]))


def _stored(load: float) -> float:
    """Adjusts a load so that rounding to float32 cannot move it across 1, which decides whether it is a miss."""
    return max(load, _ABOVE_ONE) if load > _ROUNDING else min(load, 1)


def _of_users(request: Request, supply: Supply, rows: list[tuple[int, float]]) -> Trials:
    keys = [node_key(function.name, resource) for function in request.functions for resource in function.per_user]
    keys += [link_key(link.source, link.target) for link in request.links if link.per_user]
    amounts = np.array([supply.amounts.get(key, np.inf) for key in keys]).clip(max=1e30)
    demand, users = Demand.of(request.parts()[0]), np.round([count for _, count in rows])
    trials = np.zeros(len(rows), TRIAL)
    trials["time"], trials["users"] = [time for time, _ in rows], users
    trials["load"] = list(map(_stored, (users * (demand.means / amounts).max()).tolist()))
    trials["chance"] = _chances(demand, amounts, users)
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
    return f"{sample.function} books no {sample.resource}"
