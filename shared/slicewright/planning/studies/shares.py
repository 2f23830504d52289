"""How much of a slice's income depends on the difference between two of its plans."""

import math

from slicewright.slices.slice import Part, Slice


def lost_share(old: Slice, new: Slice, now: int) -> float:
    """Of the users, over the periods ahead. Each period weighs as it does in the income: by its cost."""
    pairs = list(zip(old.ahead(now), new.ahead(now), strict=True))
    weights = [before.weight for before, _ in pairs]
    if not all(weights):
        weights = [float(before.end - max(before.start, now)) for before, _ in pairs]
    lost = (max(_served(before) - _served(after), 0) for before, after in pairs)
    return math.fsum(share * weight for share, weight in zip(lost, weights, strict=True)) / math.fsum(weights)


def _served(part: Part) -> float:
    return float(part.placed) if part.allocation.served_share is None else part.allocation.served_share
