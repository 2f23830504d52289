"""Internal. What priced admission remembers of a request."""

import json
from typing import NamedTuple, Self

WINDOW = 500  # So many of the latest requests are remembered.


class Need(NamedTuple):
    resource: str
    hosts: str  # Which nodes would do, in words that outlast a change of topology.
    amount: float


class Observation(NamedTuple):
    """A request's periods count as one stay of their mean size."""

    id: str
    tenant: str | None
    seen: int
    start: int
    hours: float | None  # None without an end.
    paid_hours: float | None  # Without an end: the hours that a tariff or costs per hour count.
    needs: tuple[Need, ...]
    size: float  # The sum of its needs, whatever their units: it only tells the absurd from the usual.
    bandwidth: float  # Of all its virtual links.
    income: float
    cost: float | None  # None unless it was accepted.
    blocked: bool  # Whether it did not fit.
    fullness: float  # The booked share of the fullest pool that it needs, at its start.
    released: int | None = None

    def text(self) -> str:
        return json.dumps(self[:-1], separators=(",", ":"))

    @classmethod
    def load(cls, text: str, released: int | None = None) -> Self:
        """Raises ValueError or TypeError for a text that cannot be read."""
        found = cls(*json.loads(text))
        return found._replace(needs=tuple(Need(*need) for need in found.needs), released=released)
