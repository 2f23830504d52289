"""Suggests more users at the sites that are short, and leaves the other sites as they are."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from slicewright.arrays import Floats
from slicewright.background.hours import exceeded_by
from slicewright.model import limits
from slicewright.model.request import Request
from slicewright.model.sites import Sites
from slicewright.model.users import FixedUsers, Users, headline, mean_count, scaled
from slicewright.planning.sizing.branching import pattern_of
from slicewright.planning.sizing.copies import Size
from slicewright.planning.sizing.sized_sites import SHARED, SizedSites
from slicewright.slices.slice import Slice
from slicewright.usage.site_verdict import SiteVerdict
from slicewright.usage.suggestion import HEADROOM, resize_body
from slicewright.usage.trials import AIM
from slicewright.usage.verdict import RiskVerdict, TrialWindow

_ROUNDS = 12
_OVERSHOOT = 1.02  # A booking grows more slowly than its users, so exact steps would never arrive.


def suggest_for_sites(
    slice_: Slice, sites: Sequence[SiteVerdict], totals: RiskVerdict, now: int
) -> dict[str, Any] | None:
    """None unless it is at risk, and more users would help. They do not help a site that is not served."""
    request, ahead = slice_.request, slice_.ahead(now)
    if not (ahead and ahead[0].sites and (totals.at_risk or any(site.at_risk for site in sites))):
        return None
    aim, nodes = (1 - request.success_probability) * AIM, ahead[0].sites
    short = {site.node: _site_level(site, aim) for site in sites if site.at_risk or site.often_short}
    wanted = HEADROOM * np.array([short.get(node, 0) for node in nodes])
    # The samples may come from any period so far, and the highest of them most likely from the largest.
    begun = (part.request for part in slice_.parts[: slice_.current(now) + 1])
    part = max(begun, key=lambda each: each.mean_users)
    before = _sized(part, nodes).users.means
    means, rows = before.copy(), np.flatnonzero(wanted > 0)
    alone, everyone = eye_array(len(nodes), format="csr")[rows], csr_array(np.ones((1, len(nodes))))
    for _ in range(_ROUNDS if len(rows) else 0):
        lacking = wanted[rows] / _carried(_sized(_with_means(part, nodes, before, means), nodes), alone, shared=False)
        if not (grow := lacking > 1).any():
            break
        means[rows[grow]] = _grown(means[rows[grow]], lacking[grow])
    for _ in range(_ROUNDS if totals.at_risk else 0):
        carried = _carried(_sized(_with_means(part, nodes, before, means), nodes), everyone, shared=True)
        if (lacking := HEADROOM * _level(totals.worst, aim) / carried) <= 1:
            break
        means = _grown(means, lacking)
    if (means == before).all():
        return None
    parts = [_with_means(each.request, nodes, before, means) for each in slice_.parts]
    over = slice_.parts_over(now)
    growth = max(means.sum() / max(before.sum(), 1), float(np.mean(np.maximum(means, 1) / np.maximum(before, 1))))
    body = resize_body(slice_, [*(each.request for each in slice_.parts[:over]), *parts[over:]], growth)
    assert parts[-1].sites
    return body if parts[-1].sites == request.sites else body | {"sites": parts[-1].sites.document()}


def _level(window: TrialWindow, aim: float) -> float:
    return exceeded_by(aim, window.trials["users"], window.weights)


def _site_level(site: SiteVerdict, aim: float) -> float:
    """In users. Where too few trials were kept to tell, the peak stands in."""
    if not site.verdict:
        return float(site.peak)
    return max(_level(site.window, aim), _level(site.verdict.worst, aim))


def _sized(part: Request, nodes: tuple[str, ...]) -> SizedSites:
    return SizedSites(part, pattern_of(part), Size(0, 0, part.success_probability), nodes=nodes)


def _carried(sized: SizedSites, sets: csr_array, shared: bool) -> Floats:
    """For each set of sites, the users whose mean demand its bookings are sure to hold."""
    users, carried = sized.users.at(sets), np.full(sets.shape[0], np.inf)
    for element, (kind, loads) in enumerate(zip(sized.kinds, sized.loads, strict=True)):
        if loads[:, 0].any() and (shared or kind != SHARED):
            needs = sized.needs(element, users, np.full(len(users), sized.risks[kind]))
            carried = np.minimum(carried, needs / loads[:, 0].max())
    return carried.clip(min=1e-9)


def _grown(means: Floats, lacking: Floats) -> Floats:
    return np.where(means > 0, means * lacking * _OVERSHOOT, 1).clip(max=limits.USERS)


def _with_means(part: Request, nodes: tuple[str, ...], before: Floats, means: Floats) -> Request:
    """The part with each site's users changed as from `before` to `means`."""
    sites = part.sites
    assert sites
    if (means == before).all():
        return part
    if sites.users:
        changed = {nodes[at]: _having(sites.users[nodes[at]], means[at]) for at in np.flatnonzero(means != before)}
        return part.model_copy(update={"sites": sites.model_copy(update={"users": sites.users | changed})})
    if not (before.any() and np.allclose(means / means.sum(), before / before.sum())):
        sites = Sites(function=sites.function, shares=dict(zip(nodes, means.round(6).tolist(), strict=True)))
    total = means.sum() * (part.mean_users / before.sum() if before.any() else 1)
    return part.model_copy(update={"sites": sites, "users": _having(part.populations()[0], total)})


def _having(users: Users, mean: float) -> Users:
    """A distribution of the same shape with at least this mean."""
    shape = users if mean_count(users) else FixedUsers(count=1)
    return scaled(shape, min(math.ceil(mean * headline(shape) / mean_count(shape)), limits.USERS))
