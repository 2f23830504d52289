"""Searches for embeddings on one or two hosts, which is all that most slices need."""

import heapq
import math

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.planning.placement.auto.bounds.lagrangian import LinearBounds
from slicewright.planning.placement.auto.hosts import FAR, ROUNDING, Hosts, ranked
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.auto.search.assignment import assign
from slicewright.planning.placement.auto.search.partial_embedding import routed
from slicewright.planning.placement.auto.search.splits import price_splits
from slicewright.planning.placement.problem import COST_SLACK
from slicewright.planning.placement.tuning import TUNING


def search_singles(hosts: Hosts, best: Incumbent) -> float:
    """Passes the best embedding on one host to `best`, and returns a lower bound on all such embeddings."""
    able = hosts.candidates[(hosts.supply.min(axis=0) >= 1 - ROUNDING)[hosts.candidates]]
    costs = hosts.fixed[able] + hosts.counts @ hosts.unit[:, able] + hosts.traffic.sum() * hosts.stay[able]
    for position in ranked(costs)[: TUNING.single_tries]:
        if costs[position] < best.cutoff:
            _offer(hosts, best, {int(able[position]): hosts.counts})
    return float(costs.min(initial=math.inf))


class PairSearch:
    """Bounds each anchor with an ideal partner, then each of its pairs, then prices a pair's splits.

    An anchor is a node on the side of the pairs that is enumerated, and its partner is the other host.
    A pair needs a linear program only if its cheapest split cannot be routed, mostly because a link is full.
    """

    def __init__(self, hosts: Hosts, best: Incumbent) -> None:
        self._hosts, self._best = hosts, best
        self._anchors, self._partners = anchors, partners = _sides(hosts)
        self._closed = math.inf  # The lowest bound among the finished pairs.
        self._unresolved: list[tuple[float, int, int]] = []  # A heap of bounds, each with its two nodes.
        self._batch = TUNING.first_anchors
        self._bounds = np.full(len(anchors), math.inf)  # For the anchors not yet examined.
        if not len(anchors) or not len(partners):
            return
        counts, fit = hosts.counts[:, None], hosts.fit.take(anchors, axis=1)
        least = counts - hosts.fit.take(partners, axis=1).max(axis=1, keepdims=True)
        spare = hosts.room.take(anchors, axis=1) - hosts.size.T @ least
        self._most = fit  # The instances that an anchor can hold beside those that no partner could take.
        for function, resource in zip(*np.nonzero(hosts.size), strict=True):
            more = np.floor(spare[resource] / hosts.size[function, resource] + ROUNDING)
            np.minimum(fit[function], least[function] + more, out=fit[function])
        excess = (least / counts)[:, None] - (fit / counts)[None]
        self._leaving = (hosts.width[:, :, None] * excess).max(axis=(0, 1))
        self._entering = (hosts.width.T[:, :, None] * excess).max(axis=(0, 1))
        self._whole = _whole_shares(hosts, anchors, least), _whole_shares(hosts, partners, np.zeros_like(least))
        unit, self._partner_unit = hosts.unit.take(anchors, axis=1), hosts.unit.take(partners, axis=1)
        ideal_unit = self._partner_unit.min(axis=1)
        either = (fit - least) * np.minimum(unit, ideal_unit[:, None])
        self._own = hosts.fixed[anchors] + (least * unit + either).sum(axis=0) + hosts.traffic.sum() * hosts.least_hop
        self._own[(fit < least).any(axis=0)] = math.inf
        self._bounds = self._own + ideal_unit @ (counts - fit) + self._nearest_partner()

    @property
    def bound(self) -> float:
        unresolved = self._unresolved[0][0] if self._unresolved else math.inf
        return min(self._closed, unresolved, float(self._bounds.min(initial=math.inf)))

    def run(self, linear: LinearBounds, effort: float) -> None:
        """Goes on with the search, best first, until nothing is left or `effort` is spent."""
        if not len(self._anchors) or not len(self._partners):
            return
        best, stop = self._best, self._best.effort + effort
        ideal = linear.base + linear.reduced_cost.take(self._partners, axis=1).min(axis=1)
        charged = ideal[:, None] + linear.reduced_cost.take(self._anchors, axis=1)
        bounds = self._bounds = np.maximum(self._bounds, charged.max(axis=0))
        # Of equal anchors, those that can run half the chain by themselves are likelier to meet their bound.
        waiting = np.lexsort((-np.minimum(self._whole[0], 0.5), bounds.astype(np.float32)))
        while best.effort < stop:
            following = bounds.item(waiting[0]) if len(waiting) else math.inf
            if self._unresolved and self._unresolved[0][0] < min(best.cutoff, following + COST_SLACK):
                bound, *nodes = self._unresolved[0]
                self._close(max(bound, assign(self._hosts, best, np.array(nodes))))
                heapq.heappop(self._unresolved)
            elif following < min(best.cutoff, FAR / 1e12):
                chosen, waiting = waiting[: self._batch], waiting[self._batch :]
                self._screen(chosen := chosen[bounds[chosen] < best.cutoff], linear)
                bounds[chosen] = math.inf
                self._batch = min(
                    TUNING.anchor_growth * self._batch, TUNING.anchor_distances // len(self._hosts.fixed) + 1
                )
            else:
                break

    def _close(self, bound: float) -> None:
        self._closed = min(self._closed, bound)

    def _nearest_partner(self) -> Floats:
        """For each anchor, returns a lower bound on its partner's fixed cost plus the traffic between the two.

        The anchors with the least of their scarcest function are bounded apart, as fewer partners will do for them.
        """
        hosts, bounds = self._hosts, np.full(len(self._anchors), math.inf)
        function = int((self._most.sum(axis=1) / hosts.counts).argmin())
        held, fit = self._most[function], hosts.fit[function, self._partners]
        able = fit >= hosts.counts[function] - held.min()
        classes = [(np.flatnonzero(held == held.min()), able), (np.flatnonzero(held > held.min()), able | True)]
        for chosen, usable in [(np.arange(len(held)), able)] if able.all() else classes:
            if not len(chosen) or not usable.any():
                continue
            partners = self._partners[usable]
            crossing = hosts.thinnest * (1 - self._whole[0][chosen] - self._whole[1][usable].max())
            either_way = (crossing > self._leaving[chosen] + self._entering[chosen] + ROUNDING).any()
            there, back = (
                hosts.metric(backward=backward).nearest(partners)[self._anchors[chosen], None]
                if either_way or traffic[chosen].any()
                else np.zeros(1)
                for backward, traffic in ((True, self._leaving), (False, self._entering))
            )
            bounds[chosen] = hosts.fixed[partners].min() + self._detours(chosen, crossing[:, None], there, back)[:, 0]
        return bounds

    def _detours(self, chosen: Ints, crossing: Floats, there: Floats, back: Floats) -> Floats:
        """What the traffic between two hosts costs beyond one hop. `crossing` may go either way."""
        there, back = (np.minimum(np.maximum(way - self._hosts.least_hop, 0), FAR) for way in (there, back))
        directed = self._leaving[chosen, None] * there + self._entering[chosen, None] * back
        costs: Floats = np.maximum(directed, crossing * np.minimum(there, back))
        return costs

    def _screen(self, chosen: Ints, linear: LinearBounds) -> None:
        """Computes lower bounds for the pairs of the chosen anchors, and prices those under the cutoff."""
        hosts, best, anchors, partners = self._hosts, self._best, self._anchors[chosen], self._partners
        best.spend(0.3 + len(anchors) * len(hosts.fixed) / 10_000)
        timed = any(link.max_delay_ms is not None for link in hosts.problem.chain.links)
        metrics = [
            hosts.metric(backward=way, by_delay=kind) for kind in (False, True)[: 1 + timed] for way in (False, True)
        ]
        ways = np.minimum([metric.between(anchors, partners, best.deadline) for metric in metrics], FAR)
        crossing = hosts.thinnest * (1 - self._whole[0][chosen, None] - self._whole[1])
        bounds = self._own[chosen, None] + hosts.fixed[partners] + self._detours(chosen, crossing, *ways[:2])
        bounds += (hosts.counts - self._most[:, chosen].T) @ self._partner_unit
        for base, reduced_cost in zip(linear.base, linear.reduced_cost, strict=True):
            np.maximum(bounds, base + reduced_cost[anchors, None] + reduced_cost[partners], out=bounds)
        enough = hosts.supply[:, anchors, None] + hosts.supply.take(partners, axis=1)[:, None] >= 1 - ROUNDING
        bounds[~enough.all(axis=0) | (anchors[:, None] == partners) | (bounds > FAR / 1e12)] = math.inf
        order, batch = ranked(bounds.ravel()), TUNING.first_pairs
        while count := np.count_nonzero(bounds.flat[order[:batch]] < best.cutoff):
            rows, columns = np.divmod(order[:count], len(partners))
            done = self._price(chosen[rows], partners[columns], ways[:, rows, columns], bounds[rows, columns])
            order, batch = order[done:], min(TUNING.pair_growth * batch, TUNING.most_pairs)
        self._close(float(bounds.flat[order].min(initial=math.inf)))

    def _price(self, chosen: Ints, partners: Ints, ways: Floats, bounds: Floats) -> int:
        """Prices the first pairs, tries the cheapest and queues others under the cutoff. Returns how many it saw."""
        hosts, best, anchors = self._hosts, self._best, self._anchors[chosen]
        costs, loads = price_splits(hosts, best, anchors, partners, self._most[:, chosen], ways)
        if not len(costs):
            costs = bounds
        elif costs[first := ranked(costs)[0]] < best.cutoff:
            _offer(hosts, best, {int(anchors[first]): loads[first], int(partners[first]): hosts.counts - loads[first]})
        promising = costs < best.cutoff
        self._close(float(costs[~promising].min(initial=math.inf)))
        for pair in np.flatnonzero(promising):
            heapq.heappush(self._unresolved, (costs.item(pair), anchors.item(pair), partners.item(pair)))
        return len(costs)


def _sides(hosts: Hosts) -> tuple[Ints, Ints]:
    """Returns anchors and partners: every feasible pair has a node in each. One must meet half of any requirement."""
    everyone, supply = hosts.candidates, hosts.supply.take(hosts.candidates, axis=1)
    halves = supply >= 0.5 - ROUNDING

    def completing(side: Ints) -> Ints:
        lacking = 1 - ROUNDING - supply.take(side, axis=1).max(axis=1, initial=0)
        return np.flatnonzero((supply >= lacking[:, None]).all(axis=0))

    first = np.flatnonzero(halves[halves.sum(axis=1).argmin()])
    second = completing(first)
    first = np.intersect1d(first, completing(second), assume_unique=True)
    # Anchors are the larger side: its nodes are smaller, so their limits give tighter bounds.
    return (everyone[first], everyone[second]) if len(first) >= len(second) else (everyone[second], everyone[first])


def _whole_shares(hosts: Hosts, nodes: Ints, least: Floats) -> Floats:
    """The share of the chain that each node could run from end to end, while holding `least` of each function."""
    forced = (least == hosts.counts[:, None])[:, 0]
    shares: Floats = (hosts.fit.take(nodes, axis=1) / hosts.counts[:, None]).min(axis=0)
    spare = hosts.room.take(nodes, axis=1) - ((hosts.counts * forced) @ hosts.size)[:, None]
    for room, total in zip(spare, (hosts.counts * ~forced) @ hosts.size, strict=True):
        if total:
            np.minimum(shares, room / total, out=shares)
    steps = math.lcm(*map(int, hosts.counts))  # The least share of any function is a whole number of these.
    if steps < 10**6:
        shares = np.floor(shares * steps + ROUNDING) / steps
    return shares.clip(min=0)


def _offer(hosts: Hosts, best: Incumbent, loads: dict[int, Floats]) -> None:
    instances = {(f, node): int(count) for node, load in loads.items() for f, count in enumerate(load) if count}
    best.spend(0.5)
    best.offer(routed(hosts.problem, instances, best.deadline))
