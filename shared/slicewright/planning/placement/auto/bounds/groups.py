"""Clusters hosts into a binary tree of similar groups. A group has the best figures of its members, for bounds."""

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.auto.graph import graph_of
from slicewright.planning.placement.auto.hosts import Hosts
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.tuning import TUNING


class HostGroups:
    """Group i is the node `nodes[i]` alone; the later ones each join two halves, and the last holds them all.

    The last axis of every array runs over the groups.
    """

    def __init__(self, hosts: Hosts, nodes: Ints, reduced_cost: Floats, deadline: Deadline) -> None:
        """`reduced_cost` has rows of what each of `nodes` adds to some bound."""
        self.nodes, self.root = nodes, 2 * len(nodes) - 2
        distance = hosts.metric().between(nodes, nodes, deadline)
        self.halves = np.zeros((2, self.root + 1), dtype=np.int64)
        self.spread = np.zeros(self.root + 1)  # Roughly how much cost the group's bound may leave out.
        self._levels: list[Ints] = []
        self._divide(hosts, distance, reduced_cost)
        self.reduced_cost = self._merged(reduced_cost, np.minimum)
        self.size = self._merged(np.ones(len(nodes)), np.add)
        self.fixed = self._merged(hosts.fixed[nodes], np.minimum)
        self.stay = self._merged(hosts.stay[nodes], np.minimum)
        self.supply = self._merged(hosts.supply[:, nodes], np.maximum)
        self.fit = self._merged(hosts.fit[:, nodes], np.maximum)
        self.room = self._merged(hosts.room[:, nodes], np.maximum)
        self.unit = self._merged(np.where(hosts.fit > 0, hosts.unit, np.inf)[:, nodes], np.minimum)
        self.price = self._merged(np.where(hosts.room > 0, hosts.price, np.inf)[:, nodes], np.minimum)
        self.distance = self._closest(distance)
        timed = any(link.max_delay_ms is not None for link in hosts.problem.chain.links)
        self.delay = self._closest(hosts.metric(by_delay=True).between(nodes, nodes, deadline)) if timed else None

    def _divide(self, hosts: Hosts, distance: Floats, reduced_cost: Floats) -> None:
        """Builds the tree level by level, splitting each group by location or by the trait that varies most in it."""
        nodes = self.nodes
        worth = max(float(hosts.fixed[nodes].mean()), hosts.least_running_cost / 4, 1e-6)  # The cost of one more host.
        supply = hosts.supply[:, nodes]
        traits = np.vstack([worth * (supply + (supply > 0) / 4), TUNING.reduced_cost_weight * reduced_cost])
        traffic = float(hosts.width.max())
        members = np.argsort(graph_of(hosts.problem.network, False).tour[nodes])
        sizes, groups, unused = np.array([len(nodes)]), np.array([self.root]), self.root - 1
        while len(members) > 1:
            self._levels.append(groups)
            starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
            values = traits[:, members]
            low, high = np.minimum.reduceat(values, starts, axis=1), np.maximum.reduceat(values, starts, axis=1)
            trait, each = (high - low).argmax(axis=0), np.arange(len(sizes))
            unlike = (high - low)[trait, each]
            upper = values[trait[owner], np.arange(len(members))] > ((high + low) / 2)[trait, each][owner]

            # Members are in tour order, so cutting at a long step near the middle separates two regions.
            place = np.arange(len(members)) - starts[owner]
            steps = np.minimum(distance[np.roll(members, 1), members], 1e9) * (place > 0)
            score = (steps + 1e-9) * np.minimum(place, sizes[owner] - place) ** 0.25
            cut = np.maximum.reduceat(place * (score == np.maximum.reduceat(score, starts)[owner]), starts)
            away = np.minimum(distance[members[starts[owner]], members] * traffic if traffic else 0 * steps, 4 * worth)
            apart = np.maximum.reduceat(away * (place > 0), starts) / 4
            by_place = (apart >= unlike) | (np.add.reduceat(upper, starts) == 0)
            upper = np.where(by_place[owner], place >= cut[owner], upper)
            self.spread[groups] = np.maximum(apart, unlike) + 1e-9 * sizes

            half = 2 * owner + upper
            members, sizes = members[np.argsort(half, kind="stable")], np.bincount(half)
            names = np.where(sizes > 1, unused + 1 - np.cumsum(sizes > 1), members[np.cumsum(sizes) - 1])
            self.halves[:, groups] = names.reshape(-1, 2).T
            members, groups, sizes = members[np.repeat(sizes > 1, sizes)], names[sizes > 1], sizes[sizes > 1]
            unused -= len(groups)

    def _merged(self, values: Floats, merge: np.ufunc) -> Floats:
        return np.ascontiguousarray(self._merged_rows(values.T, merge).T)

    def _merged_rows(self, values: Floats, merge: np.ufunc) -> Floats:
        merged = np.empty((self.root + 1, *values.shape[1:]))
        merged[: len(self.nodes)] = values
        for groups in reversed(self._levels):
            merged[groups] = merge(merged[self.halves[0, groups]], merged[self.halves[1, groups]])
        return merged

    def _closest(self, table: Floats) -> Floats:
        """Returns, for each pair of groups, the least entry of `table` between two different members."""
        np.fill_diagonal(table, np.inf)
        return self._merged_rows(self._merged_rows(table.T, np.minimum).T, np.minimum)
