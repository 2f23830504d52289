"""Internal. What priced admission remembers of a request."""

import json
from typing import NamedTuple, Self

WINDOW = 500  # How many of the latest requests are remembered.


class Need(NamedTuple):
    resource: str
    hosts: str  # The nodes allowed, as constraints in JSON, so it stays valid when the topology changes.
    amount: float


class Observation(NamedTuple):
    """One past request. Its periods are merged into one span with their mean size."""

    id: str
    tenant: str | None
    seen: int
    start: int
    hours: float | None  # None without an end.
    paid_hours: float | None  # Without an end: the hours that a tariff or costs per hour count.
    needs: tuple[Need, ...]
    size: float  # The sum of its needs, whatever their units. Only a rough measure, to spot outliers.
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
