"""Lower bounds for many sets of hosts at once. Arrays end in two axes: the places in a set, and the sets."""

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.auto.bounds.groups import HostGroups
from slicewright.planning.placement.auto.hosts import ROUNDING, Hosts, walk
from slicewright.planning.placement.problem import DELAY_SLACK


class SetBounds:
    """Bounds the cost on a few given hosts, by dynamic programming over the tree of functions.

    Room enters as a Lagrangian multiplier on each function's share of each host. Any multipliers give a valid
    bound; they are raised one function at a time on a walk round the tree.
    """

    def __init__(self, hosts: Hosts, groups: HostGroups) -> None:
        self._hosts, self._groups = hosts, groups
        self._root = int((hosts.fit.sum(axis=1) / hosts.counts).argmin())
        self._walk = walk(hosts.problem.chain, self._root)
        walked = {link for _, _, link in self._walk}
        self._unwalked = sum(traffic for link, traffic in enumerate(hosts.traffic) if link not in walked)

    def bounds(self, sets: Ints, cutoff: float) -> Floats:
        """Returns a lower bound for each set. The slower bounds are computed only for sets still under `cutoff`."""
        hosts, groups = self._hosts, self._groups
        base = groups.fixed[sets].sum(axis=0) + self._unwalked * hosts.least_hop
        shares = self._shares(sets)
        costs = np.where(shares > 0, groups.unit.take(sets, axis=1) * hosts.counts[:, None, None], np.inf)
        bounds: Floats = base + self._ascend(sets, costs, shares, np.zeros_like(shares))
        if len(alive := np.flatnonzero(bounds < cutoff)):
            tighter = self._with_resource_multipliers(sets[:, alive], costs[..., alive], shares[..., alive])
            bounds[alive] = np.maximum(bounds[alive], base[alive] + tighter)
        if len(sets) > 3 and self._walk and len(alive := np.flatnonzero(bounds < cutoff)):
            tighter = self._with_one_host_priced_out(sets[:, alive], costs[..., alive], shares[..., alive])
            bounds[alive] = np.maximum(bounds[alive], base[alive] + tighter)
        return bounds

    def _shares(self, sets: Ints) -> Floats:
        """Returns the largest share of each function that each host can take, besides instances that only fit there."""
        hosts, counts = self._hosts, self._hosts.counts[:, None, None]
        fit = self._groups.fit.take(sets, axis=1)
        least = np.maximum(counts - fit.sum(axis=1, keepdims=True) + fit, 0)
        spare = self._groups.room.take(sets, axis=1) - np.einsum("fr,fkm->rkm", hosts.size, least)
        for function, resource in zip(*np.nonzero(hosts.size), strict=True):
            more = np.floor(spare[resource] / hosts.size[function, resource] + ROUNDING)
            np.minimum(fit[function], least[function] + more, out=fit[function])
        return np.maximum(fit, 0) / counts

    def _with_resource_multipliers(self, sets: Ints, costs: Floats, shares: Floats) -> Floats:
        """A bound that also prices each host's resources, for functions that fit on a cheap host but not together."""
        hosts = self._hosts
        usable = np.einsum("fr,fkm->rkm", hosts.size * hosts.counts[:, None], shares)
        rooms = np.minimum(self._groups.room.take(sets, axis=1), usable) / hosts.totals[:, None, None]
        prices = self._groups.price.take(sets, axis=1) * hosts.totals[:, None, None]
        multipliers = np.array([_fill(price, room)[1] for price, room in zip(prices, rooms, strict=True)])
        if not multipliers.any():
            return np.zeros(sets.shape[1])
        costs = costs + np.einsum("fr,rkm->fkm", hosts.size * hosts.counts[:, None] / hosts.totals, multipliers)
        constant: Floats = (multipliers * rooms).sum(axis=(0, 1))
        return self._ascend(sets, costs, shares, np.zeros_like(shares)) - constant

    def _with_one_host_priced_out(self, sets: Ints, costs: Floats, shares: Floats) -> Floats:
        """A bound for hosts in distant clusters, where raising one multiplier at a time misses the traffic between.

        Each host of the root function in turn starts with a prohibitive multiplier, and the best bound is kept.
        """
        places, owners = np.nonzero((shares[self._root] > 0) & (shares[self._root] < 1))
        multipliers = np.zeros((*shares.shape[:2], len(owners)))
        multipliers[self._root, places, np.arange(len(owners))] = 10 * self._groups.spread[-1]
        bounds = np.zeros(sets.shape[1])
        np.maximum.at(
            bounds, owners, self._ascend(sets[:, owners], costs[..., owners], shares[..., owners], multipliers)
        )
        return bounds

    def _ascend(self, sets: Ints, costs: Floats, shares: Floats, multipliers: Floats) -> Floats:
        ways, bounds = self._ways(sets), np.zeros(sets.shape[1])
        received: list[dict[int, Floats]] = [{} for _ in costs]  # By function: the least cost beyond each neighbour.

        def send(sender: int, receiver: int, link: int) -> None:
            known = sum((cost for other, cost in received[sender].items() if other != receiver), costs[sender])
            known = known + multipliers[sender]
            if link < 0:
                received[receiver][sender] = known.min(axis=0)
            elif self._hosts.problem.chain.links[link].source == sender:
                received[receiver][sender] = (known[:, None] + ways[link]).min(axis=0)
            else:
                received[receiver][sender] = (known[None] + ways[link]).min(axis=1)

        def update(function: int) -> None:
            level, multipliers[function] = _fill(sum(received[function].values(), costs[function]), shares[function])
            np.maximum(bounds, level - (multipliers * shares).sum(axis=(0, 1)), out=bounds)

        seen = {self._root}
        for sender, receiver, link in self._walk:
            if receiver in seen:
                send(sender, receiver, link)
            seen.add(receiver)
        if not multipliers.any() or not self._walk:
            update(self._root)
        for sender, receiver, link in self._walk:
            send(sender, receiver, link)
            update(receiver)
        return bounds

    def _ways(self, sets: Ints) -> dict[int, Floats]:
        """For each walked link, the cost of all its traffic going from one host of a set to another."""
        groups, places = self._groups, np.arange(len(sets))
        cells = sets[:, None] * (groups.root + 1) + sets
        distance = groups.distance.take(cells)
        distance[places, places] = groups.stay[sets]
        ways = {}
        for link in {link for _, _, link in self._walk if link >= 0}:
            ways[link] = distance * self._hosts.traffic[link]
            if (limit := self._hosts.problem.chain.links[link].max_delay_ms) is not None and groups.delay is not None:
                late = groups.delay.take(cells) > limit + DELAY_SLACK
                late[places, places] = False
                ways[link][late] = np.inf
        return ways


def _fill(costs: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Fills the cheapest hosts first. Returns the cost of the last host needed, and each host's saving against it."""
    reached = np.einsum("jkm,km->jm", costs[None] <= costs[:, None], shares) >= 1 - ROUNDING
    level = np.where(reached, costs, np.inf).min(axis=0)
    return level, np.maximum(np.where(level < np.inf, level, 0) - costs, 0)
