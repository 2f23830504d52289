"""A pool is one kind of resource summed over a set of nodes, such as all edge CPU. Prices are set per pool."""

import json
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Floats, Ints, Mask
from slicewright.model.booking import SCALE, key_fields
from slicewright.model.demand import Need
from slicewright.model.places import Area
from slicewright.model.plan import Sizing
from slicewright.model.request import Function, Request
from slicewright.planning.capacity.geography import inside
from slicewright.planning.capacity.network import Network
from slicewright.planning.sizing.parts import sized_ahead
from slicewright.slices.slice import Slice

_LONGEST_HOSTS = 1000  # Characters. A longer host constraint is ignored, which only widens the pool.
_MOST_HOSTS = 32  # Only this many of the most common host constraints get pools of their own.


class Stay(NamedTuple):
    """What one part of a request needs over [start, end)."""

    start: int
    end: int
    needs: tuple[Need, ...]
    bandwidth: float  # Of all its virtual links.


def stays_of(slice_: Slice, now: int, sizing: Sizing, network: Network) -> tuple[Stay, ...]:
    """The footprints of the parts that are not over, by pool. Empty for a request that cannot be sized."""
    request, stays = slice_.request, []
    hosts = {function.name: hosts_text(request, function) for function in request.functions}
    for part in sized_ahead(slice_, now, sizing, network):
        amounts, bandwidth = Counter[tuple[str, str]](), 0
        for key, units in part.footprint.supply.items():
            if "node" in (fields := key_fields(key)):
                amounts[fields["resource"], hosts[fields["node"]]] += units
            else:
                bandwidth += units
        needs = tuple(Need(*key, units / SCALE) for key, units in amounts.items())
        stays.append(Stay(max(part.start, now), part.end, needs, bandwidth / SCALE))
    return tuple(stays)


def takes_more(stays: Sequence[Stay], had: Sequence[Stay]) -> bool:
    """Whether `stays` take more of some pool at some time than `had`. Both are in order of time."""
    for stay in stays:
        old = had[at] if (at := bisect_right(had, stay.start, key=lambda each: each.start) - 1) >= 0 else None
        amounts = {need[:2]: need.amount for need in old.needs} if old and stay.end <= old.end else {}
        if any(need.amount > amounts.get(need[:2], 0) for need in stay.needs):
            return True
    return False


def hosts_text(request: Request, function: Function) -> str:
    kinds = sorted(name for name, amount in function.instance.items() if amount)
    labels, nodes, area = function.node_labels, function.nodes, request.area if function.is_radio else None
    if (sites := request.sites) and function is request.functions[request.site_function]:
        labels, nodes, area = labels | (sites.node_labels or {}), sites.named or nodes, sites.area
    text = json.dumps([kinds, labels, sorted(nodes or ()), area and area.document()], sort_keys=True)
    return text if len(text) <= _LONGEST_HOSTS else json.dumps([kinds, {}, [], None])


@lru_cache(maxsize=256)
def nodes_of(network: Network, hosts: str) -> Mask:
    kinds, labels, names, area = json.loads(hosts)
    mask = network.labelled(labels)
    for kind in kinds:
        mask &= network.node_resources.get(kind, -1) >= 0
    if names:
        mask &= np.isin(network.node_ids, names)
    if area:
        mask &= inside(network, Area.model_validate(area))
    return mask


class Pools:
    """One pool for each kind of resource, and a `narrow` one for each subset of nodes that functions are limited to."""

    def __init__(self, network: Network, kinds_and_hosts: Iterable[tuple[str, str]]) -> None:
        self._network = network
        # What has no limit is never scarce, and is in no pool.
        limited = {kind: (indices >= 0) & network.limited[indices] for kind, indices in network.node_resources.items()}
        found = {(kind, nodes.tobytes()): nodes for kind, nodes in limited.items()}
        for kind, hosts in kinds_and_hosts:
            if (nodes := nodes_of(network, hosts)).any() and limited[kind][nodes].all():
                found[kind, nodes.tobytes()] = nodes
        self.kinds, self.nodes = [kind for kind, _ in found], list(found.values())
        self.resources: list[Ints] = [network.node_resources[kind][nodes] for (kind, _), nodes in found.items()]
        self.narrow = np.arange(len(found)) >= len(network.node_resources)
        self._row = lru_cache(maxsize=1024)(self._taken_by)
        self._holding: dict[tuple[str, str], list[int]] = {}

    @staticmethod
    def of(network: Network, stays: Iterable[Sequence[Need]]) -> "Pools":
        seen = Counter(map(itemgetter(0, 1), chain.from_iterable(stays)))
        return _pools(network, tuple(sorted(key for key, _ in seen.most_common(_MOST_HOSTS))))

    def total(self, amounts: Ints) -> Floats:
        """Sums ledger units per resource into cores, GB or Gbit/s per pool."""
        return np.array([amounts[resources].sum(dtype=np.float64) / SCALE for resources in self.resources])

    def taken(self, stays: Sequence[Sequence[Need]]) -> Floats:
        """For each stay (row) and pool (column): what it must take there, as all its allowed nodes are in the pool."""
        return np.array([self._row(tuple(needs)) for needs in stays]).reshape(len(stays), len(self.kinds))

    def open_to(self, needs: Sequence[Need]) -> Floats:
        """For each pool: the most that one stay could take there, as some of its allowed nodes are in the pool."""
        row = np.zeros(len(self.kinds))
        for kind, hosts, amount in needs:
            row += amount * ((np.array(self.kinds) == kind) & (self.nodes & nodes_of(self._network, hosts)).any(axis=1))
        return row

    def _taken_by(self, needs: tuple[Need, ...]) -> Floats:
        row = np.zeros(len(self.kinds))
        for kind, hosts, amount in needs:
            row[self._holders(kind, hosts)] += amount
        return row

    def _holders(self, kind: str, hosts: str) -> list[int]:
        if (found := self._holding.get((kind, hosts))) is None:
            nodes = nodes_of(self._network, hosts)
            found = [at for at, pool in enumerate(self.nodes) if self.kinds[at] == kind and not (nodes & ~pool).any()]
            if len(self._holding) < 4096:
                self._holding[kind, hosts] = found
        return found


_pools = lru_cache(maxsize=16)(Pools)
