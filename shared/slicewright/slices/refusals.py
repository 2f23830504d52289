"""What was refused for lack of room, and where the room was lacking."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from slicewright.model.base import Output
from slicewright.model.booking import link_key, node_key
from slicewright.model.plan import Reason, Shortfall
from slicewright.model.request import Request
from slicewright.slices.record import SliceRecord

# Beside these, a key is the ledger's, or the name of a resource: bare, or with a line break and the `Hosts` that
# could have had it. No name has a line break.
ALL, UNATTRIBUTED, OUT_OF_SERVICE = "\nall", "\nunattributed", "\nout of service"
_FOR_ROOM = ("no_capacity", "background_protection", "not_selected")
_LONGEST_HOSTS = 500  # Characters. A request may list any number of nodes.
_MOST_KEYS = 256  # Of one day. Requests can name any resource.


class Hosts(Output):
    """The limits that a request put on where a function runs."""

    node_labels: dict[str, str] = {}
    nodes: tuple[str, ...] = ()


class Refused(NamedTuple):
    requests: int = 0
    income: float = 0  # A request's is divided equally among what it lacked.
    involved: float = 0  # Undivided.
    resizes: int = 0
    waiting: int = 0  # Of the requests.

    def plus(self, other: "Refused") -> "Refused":
        return Refused._make(mine + theirs for mine, theirs in zip(self, other, strict=True))


class Refusals(Output):
    """One refusal, or a day's. It is stored, and outlives the slices."""

    first: int
    last: int
    id: str | None = None
    by_key: dict[str, Refused]

    @classmethod
    def of(cls, time: int, request: Request, reason: Reason | None, whole: Refused) -> Self | None:
        """None unless the cause was room."""
        # A request that is confined to a full node is refused for `constraints`, with a shortfall.
        if not (reason and (reason.code in _FOR_ROOM or (reason.code == "constraints" and reason.shortfalls))):
            return None
        shortfalls, name = reason.shortfalls or (), request.id
        keys = {_key(each, request) for each in shortfalls if not each.out_of_service}
        if reason.out_of_service or (shortfalls and not keys):
            return cls(first=time, last=time, id=name, by_key={OUT_OF_SERVICE: whole})
        each = whole._replace(income=whole.income / max(len(keys), 1))
        return cls(
            first=time, last=time, id=name, by_key={ALL: whole} | dict.fromkeys(sorted(keys) or [UNATTRIBUTED], each)
        )

    @classmethod
    def of_request(cls, record: SliceRecord) -> Self | None:
        """It counts at its arrival, however long it waited."""
        income = record.slice.income
        return cls.of(
            record.arrival, record.request, record.slice.reason, Refused(1, income, income, 0, record.waiting)
        )


def ended(old: SliceRecord | None, new: SliceRecord | None) -> Refusals | None:
    """The refusal that the step from `old` to `new` makes final. A request that gives up waiting is one."""
    if not old or new is old:
        return None
    if not new:
        return Refusals.of_request(old) if unnoted(old) else None
    if old.slice.status == "pending" and new.slice.status == "rejected":
        return Refusals.of_request(new)
    if old.waiting and new.slice.status == "released":
        return Refusals.of(old.arrival, old.request, old.slice.reason, Refused(1, old.slice.income, old.slice.income))
    return None


def unnoted(record: SliceRecord) -> bool:
    """Whether a release that kept no refusals rejected it."""
    return record.slice.status == "rejected" and not record.noted


def totals(refusals: Iterable[Refusals]) -> dict[str, Refused]:
    sums: dict[str, Refused] = {}
    for each in refusals:
        for key, refused in each.by_key.items():
            sums[key] = sums[key].plus(refused) if key in sums else refused
    return sums


def folded(refusals: list[Refusals]) -> Refusals:
    """One record for them all. The income of the places that it has no room for becomes unattributed."""
    sums = totals(refusals)
    places = sorted((key for key in sums if not key.startswith("\n")), key=lambda key: (-sums[key].income, key))
    for key in places[_MOST_KEYS:]:
        sums[UNATTRIBUTED] = sums.get(UNATTRIBUTED, Refused()).plus(Refused(income=sums.pop(key).income))
    return Refusals(first=min(each.first for each in refusals), last=max(each.last for each in refusals), by_key=sums)


def _key(shortfall: Shortfall, request: Request) -> str:
    if shortfall.source and shortfall.target:
        return link_key(shortfall.source, shortfall.target)
    if shortfall.node:
        return node_key(shortfall.node, shortfall.resource)
    limits = {
        Hosts(node_labels=dict(sorted(each.node_labels.items())), nodes=tuple(sorted(each.nodes or ()))).text()
        for each in request.functions
        if shortfall.function in (None, each.name) and each.instance.get(shortfall.resource)
    }
    confined = len(limits) == 1 and (hosts := limits.pop()) != Hosts().text() and len(hosts) <= _LONGEST_HOSTS
    return f"{shortfall.resource}\n{hosts}" if confined else shortfall.resource
