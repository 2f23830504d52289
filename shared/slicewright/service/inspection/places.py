"""A node or a link as a caller names it, and the slices on it."""

from collections import Counter
from typing import NamedTuple

from slicewright.model.base import nearest, normal_name
from slicewright.model.booking import key_fields, link_key
from slicewright.model.errors import InputError, NotFoundError
from slicewright.model.inspection import Holder, HolderPage
from slicewright.planning.capacity.network import Network
from slicewright.slices.footprint import in_whole_units
from slicewright.slices.record import SliceRecord
from slicewright.store.slices import SliceStore


class Place(NamedTuple):
    """`ends` has one id for a node, two for a link, and none for the whole network."""

    ends: tuple[str, ...] = ()

    @classmethod
    def unchecked(cls, node: str | None, source: str | None, target: str | None) -> "Place":
        if (source is None) != (target is None) or (node is not None and source is not None):
            raise InputError("name either a node, or a link by its source and target")
        return cls(tuple(normal_name(end) for end in (node, source, target) if end is not None))

    @classmethod
    def named(cls, network: Network, node: str | None, source: str | None, target: str | None) -> "Place":
        ends = cls.unchecked(node, source, target).ends
        for end in ends:
            if end not in network.node_index:
                raise NotFoundError(f"unknown node {end!r:.220}; {nearest(end, network.node_ids)}")
        if len(ends) == 2 and not cls(ends).keys(network):
            raise NotFoundError(f"no link joins {ends[0]!r} and {ends[1]!r}")
        return cls(ends)

    def keys(self, network: Network) -> list[str]:
        """The ledger keys of a link's directions, or of a node's resources and all its links."""
        if len(self.ends) == 2:
            return [key for key in {link_key(*self.ends), link_key(*self.ends[::-1])} if key in network.index]
        return [key for key in network.keys if not self.ends or self.ends[0] in key.split("\t")[:-1]]

    def holders(self, network: Network, slices: SliceStore) -> set[str]:
        return {name for names in slices.holders(self.keys(network)) for name in names}


def holder_page(place: Place, network: Network, slices: SliceStore, limit: int, after: str) -> HolderPage:
    if not place.ends:
        raise InputError("name a node, or a link by its source and target")
    names, keys = place.holders(network, slices), set(place.keys(network))
    rest = sorted(name for name in names if name > after)
    holders = tuple(_holder(stored.record, place, keys) for stored in slices.many(rest[:limit]))
    return HolderPage(total=len(names), slices=holders, next=rest[limit - 1] if len(rest) > limit else None)


def _holder(record: SliceRecord, place: Place, keys: set[str]) -> Holder:
    plan, most = record.plan, Counter[str]()
    for slot, units in record.slice.booking.items():
        if slot.key in keys:
            most |= Counter({key_fields(slot.key)["resource"]: units})
    placements = (each for part in record.slice.parts for each in part.allocation.placements)
    here = (each.function for each in placements if (each.node,) == place.ends)
    return Holder(
        id=plan.id,
        tenant=plan.tenant,
        status=plan.status,
        active=plan.active,
        held_until=plan.held_until,
        functions=tuple(dict.fromkeys(here)),
        amounts=in_whole_units(most),
    )
