"""Whether a promise was kept over a period, from the time without a place and the misses in the time with one."""

import math
from typing import Any, NamedTuple

import numpy as np

from slicewright.model.clock import DAY, HOUR
from slicewright.usage.days import Period

_LEAST_ALLOWED = 3  # Misses. With no miss in so many samples, a rate above the allowed one is unlikely (1 in 20).
_LEAST_SPAN = 0.5  # Of the hours with a place: from the first sample to a day after the last.
_SLACK = 1e-9


class Outcome(NamedTuple):
    short_share: float | None  # Outages and misses together, at the worst site.
    kept: bool | None


def outcome(use: Period, hours: float, outage: float, promise: float | None, sites: int) -> Outcome:
    """`outage` is a share of the booked `hours`. Its samples are not looked at, since the time counts for them.

    Too few samples are filled up with good ones to prove a breach, and prove nothing otherwise. With `sites`, each
    of them needs its own samples: totals can only show a breach. Nor do samples vouch for weeks without any.
    """
    samples = use.likely["samples"]

    def short(misses: Any, least: float) -> float:
        return outage + (1 - outage) * float((misses / np.maximum(samples, least)).max(initial=0))

    share = min(short(use.likely["misses"], 1), 1) if outage or samples.any() else None
    if promise is None:
        return Outcome(share, None)
    allowed = 1 - promise
    needed = math.ceil(_LEAST_ALLOWED / allowed * (1 - _SLACK))
    if short(use.fewest, needed) > allowed * (1 + _SLACK):
        return Outcome(share, False)
    judged = use.likely[(use.likely["site"] != 0) == bool(sites)]
    spanned = (judged["last"] - judged["first"] + DAY) / HOUR >= _LEAST_SPAN * hours * (1 - outage)
    enough = len(judged) >= max(sites, 1) and judged["samples"].min() >= needed and spanned.all()
    return Outcome(share, True if enough and short(use.most, needed) <= allowed * (1 + _SLACK) else None)
