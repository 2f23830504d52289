"""Layouts on one or two hosts, which is most of them: every split of the chain, priced by shortest paths."""

import math
from functools import lru_cache

import numpy as np

from slicewright.model.booking import SCALE
from slicewright.planning.arrays import Floats, Ints
from slicewright.planning.placement.draft import routed
from slicewright.planning.placement.hosts import FAR, ROUNDING, Hosts, ranked
from slicewright.planning.placement.incumbent import Incumbent
from slicewright.planning.placement.problem import DELAY_SLACK, ChainLink
from slicewright.planning.placement.tolls import Tariffs

_FIRST_ANCHORS = 2
_FIRST_PAIRS = 4
_MOST_DISTANCES = 50_000  # Worked out at once.
_MOST_PAIRS = 50_000  # Screened at once.
_MOST_SPLITS = 20_000  # Priced at once, over all the pairs of a batch.
_TRIES = 4  # Single hosts whose routes may fail before the rest are left to the general search.


def search_singles(hosts: Hosts, best: Incumbent) -> float:
    """Offers the best layout on one host, and returns a bound on all such layouts."""
    able = hosts.candidates[(hosts.supply.min(axis=0) >= 1 - ROUNDING)[hosts.candidates]]
    costs = hosts.fixed[able] + hosts.counts @ hosts.unit[:, able] + hosts.traffic.sum() * hosts.stay[able]
    for position in ranked(costs)[:_TRIES]:
        if costs[position] < best.cutoff:
            _offer(hosts, best, {int(able[position]): hosts.counts})
    return float(costs.min(initial=math.inf))


def search_pairs(hosts: Hosts, best: Incumbent, tariffs: Tariffs, effort: float) -> float:
    """Offers the best layouts on two hosts that it finds within `effort`, and returns a bound on all such layouts."""
    bounds = tariffs.by_host(hosts.candidates, 2)
    hopeful = bounds < best.cutoff
    bound = float(bounds[~hopeful].min(initial=math.inf))
    anchors, partners = _sides(hosts, hosts.candidates[hopeful])
    if not len(anchors) or not len(partners):
        return bound
    return min(bound, _Pairs(hosts, best, tariffs, anchors, partners).search(best.effort + effort))


def _sides(hosts: Hosts, everyone: Ints) -> tuple[Ints, Ints]:
    """Two sets such that any workable pair has a node in each. One of a pair meets at least half of any need."""
    supply = hosts.supply.take(everyone, axis=1)
    halves = supply >= 0.5 - ROUNDING

    def completing(side: Ints) -> Ints:
        lacking = 1 - ROUNDING - supply.take(side, axis=1).max(axis=1, initial=0)
        return np.flatnonzero((supply >= lacking[:, None]).all(axis=0))

    first = np.flatnonzero(halves[halves.sum(axis=1).argmin()])
    second = completing(first)
    first = np.intersect1d(first, completing(second), assume_unique=True)
    # The larger side has the smaller nodes, whose own limits say the most about a pair.
    return (everyone[first], everyone[second]) if len(first) >= len(second) else (everyone[second], everyone[first])


def _whole_shares(hosts: Hosts, nodes: Ints, least: Floats) -> Floats:
    """The share of the chain that each node could run from end to end, while holding `least` of each function."""
    forced = (least == hosts.counts[:, None])[:, 0]
    shares = (hosts.fit.take(nodes, axis=1) / hosts.counts[:, None]).min(axis=0)
    spare = hosts.room.take(nodes, axis=1) - ((hosts.counts * forced) @ hosts.size)[:, None]
    for room, total in zip(spare, (hosts.counts * ~forced) @ hosts.size, strict=True):
        if total:
            np.minimum(shares, room / total, out=shares)
    steps = math.lcm(*map(int, hosts.counts))  # The least share of any function is a whole number of these.
    return np.floor(shares.clip(min=0) * steps + ROUNDING) / steps if steps < 10**6 else shares.clip(min=0)


def _offer(hosts: Hosts, best: Incumbent, loads: dict[int, Floats]) -> None:
    instances = {(f, node): int(count) for node, load in loads.items() for f, count in enumerate(load) if count}
    best.spend(0.5)
    best.offer(routed(hosts.problem, instances, best.deadline))


class _Pairs:
    """Bounds each anchor with an ideal partner, then each pair, and only then prices a pair's splits."""

    def __init__(self, hosts: Hosts, best: Incumbent, tariffs: Tariffs, anchors: Ints, partners: Ints) -> None:
        self._hosts, self._best, self._tariffs, self._anchors, self._partners = hosts, best, tariffs, anchors, partners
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
        unit = hosts.unit.take(anchors, axis=1)
        self._ideal_unit = hosts.unit.take(partners, axis=1).min(axis=1)
        either = (fit - least) * np.minimum(unit, self._ideal_unit[:, None])
        self._own = hosts.fixed[anchors] + (least * unit + either).sum(axis=0) + hosts.traffic.sum() * hosts.least_hop
        self._own[(fit < least).any(axis=0)] = math.inf

    def search(self, stop: float) -> float:
        hosts, best, tariffs = self._hosts, self._best, self._tariffs
        bounds = self._own + hosts.fixed[self._partners].min() + self._ideal_unit @ (hosts.counts[:, None] - self._most)
        crossing = hosts.thinnest * (1 - self._whole[0] - self._whole[1].max())
        if (crossing > 0).any() or self._leaving.any() or self._entering.any():
            there, back = (hosts.metric(backward=way).nearest(self._partners)[self._anchors] for way in (True, False))
            bounds += self._detours(slice(None), crossing[:, None], there[:, None], back[:, None])[:, 0]
        ideal = tariffs.base + tariffs.entry[:, self._partners].min(axis=1)
        bounds = np.maximum(bounds, (ideal[:, None] + tariffs.entry[:, self._anchors]).max(axis=0))
        waiting, bound, batch = ranked(bounds), math.inf, _FIRST_ANCHORS
        while len(waiting) and bounds[waiting[0]] < min(best.cutoff, FAR / 1e12) and best.effort < stop:
            chosen, waiting = waiting[:batch], waiting[batch:]
            bound = min(bound, self._screen(chosen, stop))
            batch = min(3 * batch, _MOST_PAIRS // len(self._partners) + 1, _MOST_DISTANCES // len(hosts.fixed) + 1)
        return min(bound, float(bounds[waiting].min(initial=math.inf)))

    def _detours(self, chosen: Ints | slice, crossing: Floats, there: Floats, back: Floats) -> Floats:
        """What the traffic between two hosts costs beyond one hop. `crossing` may go either way."""
        there, back = (np.clip(distance - self._hosts.least_hop, 0, FAR) for distance in (there, back))
        directed = self._leaving[chosen, None] * there + self._entering[chosen, None] * back
        return np.maximum(directed, crossing * np.minimum(there, back))

    def _screen(self, chosen: Ints, stop: float) -> float:
        """Searches the pairs of some anchors, and returns their bound."""
        hosts, best, anchors, partners = self._hosts, self._best, self._anchors[chosen], self._partners
        best.spend(0.3 + len(anchors) * len(hosts.fixed) / 10_000)
        there, back = (np.minimum(table, FAR) for table in self._tables(anchors, by_delay=False))
        bounds = self._own[chosen, None] + hosts.fixed[partners]
        bounds += (hosts.counts - self._most[:, chosen].T) @ hosts.unit.take(partners, axis=1)
        bounds += self._detours(
            chosen, hosts.thinnest * (1 - self._whole[0][chosen, None] - self._whole[1]), there, back
        )
        for base, entry in zip(self._tariffs.base, self._tariffs.entry, strict=True):
            np.maximum(bounds, base + entry[anchors, None] + entry[partners], out=bounds)
        enough = hosts.supply[:, anchors, None] + hosts.supply.take(partners, axis=1)[:, None] >= 1 - ROUNDING
        bounds[~enough.all(axis=0) | (anchors[:, None] == partners)] = math.inf
        timed = any(link.max_delay_ms is not None for link in hosts.problem.chain.links)
        tables = np.array([there, back, *(self._tables(anchors, by_delay=True) if timed else ())])
        hopeful = bounds < best.cutoff
        bound, (rows, columns) = float(bounds[~hopeful].min(initial=math.inf)), np.nonzero(hopeful)
        order, batch = ranked(bounds[rows, columns]), _FIRST_PAIRS
        rows, columns = rows[order], columns[order]
        while len(rows) and bounds[rows[0], columns[0]] < best.cutoff:
            head = np.s_[: max(np.count_nonzero(bounds[rows[:batch], columns[:batch]] < best.cutoff), 1)]
            done, cost = self._price(chosen[rows[head]], partners[columns[head]], tables[:, rows[head], columns[head]])
            rows, columns, bound, batch = rows[done:], columns[done:], min(bound, cost), min(8 * batch, 256)
            if not done or best.effort >= stop:
                break
        return min(bound, float(bounds[rows, columns].min(initial=math.inf)))

    def _tables(self, anchors: Ints, *, by_delay: bool) -> list[Floats]:
        metrics = (self._hosts.metric(backward=backward, by_delay=by_delay) for backward in (False, True))
        return [metric.between(anchors, self._partners, self._best.deadline) for metric in metrics]

    def _price(self, chosen: Ints, partners: Ints, ways: Floats) -> tuple[int, float]:
        """Prices every split for as many of the first pairs as it can: how many, and the least cost."""
        hosts, best, links = self._hosts, self._best, self._hosts.problem.chain.links
        least, most = hosts.counts[:, None] - hosts.fit[:, partners], self._most[:, chosen]
        low, high = np.minimum.accumulate(least, axis=1), np.maximum.accumulate(most, axis=1)
        sizes = np.maximum(high - low + 1, 1).prod(axis=0) * np.arange(1, len(partners) + 1)
        if not (done := np.count_nonzero(sizes <= _MOST_SPLITS)):
            return 0, math.inf
        best.spend(0.2 + sizes[done - 1] / 40_000)
        anchors, partners, ways = self._anchors[chosen[:done]], partners[:done], ways[:, :done]
        low, high = low[:, done - 1], np.maximum(high[:, done - 1], low[:, done - 1])
        amounts = _splits(tuple(low), tuple(high), tuple(hosts.counts), links)
        split = amounts[: len(low)]
        rates = [hosts.unit[:, anchors] - hosts.unit[:, partners]]
        for link in links:
            late = link.max_delay_ms is not None and ways[2:] > link.max_delay_ms + DELAY_SLACK
            there, back = np.where(late, FAR, ways[:2])
            stays = hosts.stay[anchors], hosts.stay[partners]
            # A unit staying on each host may be dearer than two that cross.
            rates.append(np.array([there, back, *stays, np.minimum(stays[0] + stays[1], there + back)]))
        costs = np.vstack(rates).T @ amounts
        costs += (hosts.fixed[anchors] + hosts.fixed[partners] + hosts.counts @ hosts.unit[:, partners])[:, None]
        taken = np.vstack([split, hosts.size.T @ split])
        floor = np.vstack([least[:, :done], hosts.totals[:, None] - hosts.room[:, partners]])
        ceiling = np.vstack([most[:, :done], hosts.room[:, anchors]])
        costs[((taken[:, None] < floor[:, :, None]) | (taken[:, None] > ceiling[:, :, None])).any(axis=0)] = math.inf
        cheapest = costs.min(axis=1)
        for pair in ranked(cheapest)[:_TRIES]:
            if cheapest[pair] < min(best.cutoff, FAR / 1e12):
                load = split[:, costs[pair].argmin()]
                _offer(hosts, best, {int(anchors[pair]): load, int(partners[pair]): hosts.counts - load})
        return int(done), float(cheapest.min())


@lru_cache(maxsize=16)
def _splits(
    low: tuple[float, ...], high: tuple[float, ...], counts: tuple[float, ...], links: tuple[ChainLink, ...]
) -> Floats:
    """A column for each split: the anchor's instances, then five rows of traffic for each link.

    They are what goes to the partner, what comes from it, and what stays on the anchor only, the partner only, or each.
    """
    split = np.array(low)[:, None]
    for function in np.flatnonzero(np.array(high) > low):
        choices = np.arange(low[function], high[function] + 1)
        split = np.repeat(split, len(choices), axis=1)
        split[function] = np.resize(choices, split.shape[1])
    rows = [split]
    for link in links:
        leaving, arriving = split[link.source] * link.per_source, split[link.target] * link.per_target
        here = np.minimum(leaving, arriving)
        there = counts[link.source] * link.per_source - np.maximum(leaving, arriving)
        each = np.minimum(here, there)
        rows.append(np.array([leaving - here, arriving - here, here - each, there - each, each]) * (link.size / SCALE))
    return np.vstack(rows)
