"""Internal. The ledger's resource keys, its integer units, and bookings made of them."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from slicewright.model.clock import ALWAYS, FOREVER, ticks
from slicewright.model.request import Request

SCALE = 10**9  # Ledger units in one core, GB or Gbit/s.


def node_key(node: str, resource: str) -> str:
    """Names cannot hold a tab, so keys are unambiguous."""
    return f"{node}\t{resource}"


def link_key(source: str, target: str) -> str:
    """The key of a link direction; of the node's loopback when both ends are the same."""
    return f"{source}\t{target}\tbandwidth"


def key_fields(key: str) -> dict[str, str]:
    """A key as the API spells it: node and resource, or source, target and resource."""
    parts = key.split("\t")
    return dict(zip(("node", "resource") if len(parts) == 2 else ("source", "target", "resource"), parts, strict=True))


def key_label(key: str) -> str:
    """A key in words, such as `cpu on edge-1`."""
    parts = key.split("\t")
    if len(parts) == 2:
        return f"{parts[1]} on {parts[0]}"
    return f"the loopback of {parts[0]}" if parts[0] == parts[1] else f"link {parts[0]} → {parts[1]}"


@lru_cache(maxsize=4096)
def units_up(amount: float) -> int:
    """Demand in ledger units. It goes through the decimal spelling, so that 0.1 is exactly a tenth."""
    return math.ceil(Decimal(repr(float(amount))) * SCALE)


@lru_cache(maxsize=4096)
def units_down(amount: float) -> int:
    """Capacity in ledger units."""
    return math.floor(Decimal(repr(float(amount))) * SCALE)


def interval(part: Request) -> tuple[int, int]:
    """[start, end) of a request without periods."""
    return (ticks(part.start) if part.start else ALWAYS, ticks(part.end) if part.end else FOREVER)


def waits_until(request: Request) -> int:
    """When it stops waiting for room; 0 if it does not wait."""
    end = request.periods[-1].end if request.periods else request.end
    return ticks(min(request.wait_until, end or request.wait_until)) if request.wait_until else 0


class Slot(NamedTuple):
    """One resource over [start, end)."""

    key: str
    start: int
    end: int


Booking = dict[Slot, int]


def difference(new: Booking, old: Booking) -> Booking:
    """What must be added to a ledger that holds `old` for it to hold `new`."""
    return {slot: change for slot in new | old if (change := new.get(slot, 0) - old.get(slot, 0))}


def total(bookings: Iterable[Booking]) -> Booking:
    summed: Counter[Slot] = Counter()
    for booking in bookings:
        summed.update(booking)
    return dict(summed)


def without_keys(booking: Booking, keys: Collection[str]) -> Booking:
    return {slot: amount for slot, amount in booking.items() if slot.key not in keys}
