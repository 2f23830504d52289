"""Suggests a resize from a slice's recorded use."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np

from slicewright.arrays import Floats
from slicewright.background.hours import exceeded_by
from slicewright.model import limits
from slicewright.model.clock import HOUR
from slicewright.model.plan import Sizing
from slicewright.model.request import Request
from slicewright.model.users import FixedUsers, PmfUsers, Users, headline, scaled
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.slices.slice import Slice
from slicewright.slices.supply import Supply
from slicewright.usage.trials import AIM, MEASURED
from slicewright.usage.verdict import THRESHOLD, RiskVerdict, TrialWindow

HEADROOM = 1.05  # Since next week's load may be higher than last week's.
_LEAST_SPAN, _LEAST_EXPECTED = 8 * HOUR, 3  # To shrink, a record must be this long and allow this many misses.
_MARGIN = 1.25  # More copies may need more hosts, so cost can grow faster than they do.
_PMF_STEPS = 200


def suggest(
    slice_: Slice, timeline: Sequence[Supply], window: TrialWindow, verdict: RiskVerdict, sizing: Sizing, now: int
) -> dict[str, Any] | None:
    """Returns a resize that scales all remaining periods alike, or None if the size suits or data is lacking."""
    request = slice_.request
    allowed, times = 1 - request.success_probability, window.trials["time"]
    grow = verdict.at_risk or (verdict.evidence > 0.75 * THRESHOLD and window.exceed_rate > allowed)
    if not grow and (window.weights.sum() * allowed < _LEAST_EXPECTED or times[-1] - times[0] < _LEAST_SPAN):
        return None
    factor = max(_factor(request, timeline, each, sizing) for each in (window, verdict.worst))
    parts, changed, growth = [part.request for part in slice_.parts], False, 1.0
    for index in range(slice_.parts_over(now), len(parts)):
        part, allocation = parts[index], slice_.parts[index].allocation
        if not (allocation.placements and allocation.copies):
            continue
        copies, wanted = _copies(part, sizing), math.ceil(factor * allocation.copies - 1e-6)
        larger = _with_copies(part, max(wanted, copies + 1) if grow else wanted, sizing)
        if (ratio := _copies(larger, sizing) / copies) != 1 and (ratio > 1) == grow:
            parts[index], changed, growth = larger, True, max(growth, ratio)
    return resize_body(slice_, parts, growth if grow else None) if changed else None


def resize_body(slice_: Slice, parts: Sequence[Request], growth: float | None) -> dict[str, Any]:
    """The users of `parts`, with the income that a slice needs if it grows by this factor."""
    request, documents = slice_.request, [part.document() for part in parts]
    periods = [{name: each[name] for name in ("start", "end", "users")} for each in documents if request.periods]
    body: dict[str, Any] = {"periods": periods} if periods else {}
    if not periods and parts[0].users:
        body["users"] = documents[0]["users"]
    if growth and not slice_.tariff and (cost := slice_.cost * growth * _MARGIN) > request.income:
        body["income"] = min(math.ceil(max(cost, request.income * growth)), limits.MONEY)  # Or it would be refused.
    return body


def _factor(request: Request, timeline: Sequence[Supply], window: TrialWindow, sizing: Sizing) -> float:
    """Returns the factor by which the supply must change for the window's misses to meet the aim."""
    trials, weights = window
    aim, factors = (1 - request.success_probability) * AIM, [0.0]
    if (measured := trials["measured"] & MEASURED > 0).any():
        factors.append(HEADROOM * exceeded_by(aim, trials["load"][measured], weights[measured]))
    for supply in timeline:
        counted = ~measured & (supply.start <= trials["time"]) & (trials["time"] < supply.end)
        if counted.any() and supply.copies:
            seen = {"users": _pmf(trials["users"][counted], weights[counted]), "success_probability": 1 - aim}
            factors.append(_copies(request.parts()[0].model_copy(update=seen), "exact") / supply.copies)
    return max(factors)


def _pmf(users: Floats, weights: Floats) -> PmfUsers:
    step = max(math.ceil(users.max() / _PMF_STEPS), 1)
    counts, places = np.unique(np.minimum(np.ceil(users / step) * step, users.max()).astype(int), return_inverse=True)
    shares = np.minimum(np.bincount(places, weights) / weights.sum(), 1)
    return PmfUsers(counts=tuple(counts.tolist()), probabilities=tuple(shares.tolist()))


def _copies(part: Request, sizing: Sizing) -> int:
    return SizedChain.of(part, pattern_of(part), sizing).copies


def _with_copies(part: Request, copies: int, sizing: Sizing) -> Request:
    """Returns the part with its distribution scaled to the fewest users that need at least `copies` copies."""
    assert part.users is not None
    shape: Users = part.users if headline(part.users) else FixedUsers(count=1)

    def having(count: int) -> Request:
        return part.model_copy(update={"users": scaled(shape, count)})

    def enough(count: int) -> bool:
        return _copies(having(count), sizing) >= copies

    most = headline(shape)
    while most < limits.USERS and not enough(most):
        most = min(2 * most, limits.USERS)
    return having(bisect_left(range(most), True, 1, key=enough))
