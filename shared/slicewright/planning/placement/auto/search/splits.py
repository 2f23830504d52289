"""Every way to divide a chain between two hosts, priced as if links never filled up."""

import math
from functools import lru_cache

import numpy as np

from slicewright.arrays import Floats, Ints
from slicewright.model.booking import SCALE
from slicewright.planning.placement.auto.hosts import FAR, Hosts
from slicewright.planning.placement.auto.incumbent import Incumbent
from slicewright.planning.placement.problem import DELAY_SLACK
from slicewright.planning.placement.tuning import TUNING
from slicewright.planning.sizing.chain import ChainLink


def price_splits(
    hosts: Hosts, best: Incumbent, anchors: Ints, partners: Ints, most: Floats, ways: Floats
) -> tuple[Floats, Floats]:
    """Prices as many of the first pairs as the effort allows. Returns each one's least cost and anchor instances.

    `most` limits the anchors' instances. `ways` has the distances there and back, then any delays there and back.
    """
    links, least = hosts.problem.chain.links, hosts.counts[:, None] - hosts.fit[:, partners]
    low, high = np.minimum.accumulate(least, axis=1), np.maximum.accumulate(most, axis=1)
    sizes = np.maximum(high - low + 1, 1).prod(axis=0) * np.arange(1, len(partners) + 1)
    if not (done := np.count_nonzero(sizes <= TUNING.most_splits)):
        return np.zeros(0), np.zeros(0)
    best.spend(0.2 + sizes[done - 1] / 20_000)
    anchors, partners, ways = anchors[:done], partners[:done], ways[:, :done]
    low, high = low[:, done - 1], np.maximum(high[:, done - 1], low[:, done - 1])
    amounts = _splits(tuple(low), tuple(high), tuple(hosts.counts), links)
    split = amounts[: len(low)]
    rates = [hosts.unit[:, anchors] - hosts.unit[:, partners]]
    stays = hosts.stay[anchors], hosts.stay[partners]
    for link in links:
        there, back = ways[:2]
        if link.max_delay_ms is not None:
            there, back = np.where(ways[2:] > link.max_delay_ms + DELAY_SLACK, FAR, ways[:2])
        # A unit staying on each host may be dearer than two that cross.
        rates.append(np.array([there, back, *stays, np.minimum(stays[0] + stays[1], there + back)]))
    costs = np.vstack(rates).T @ amounts
    costs += (hosts.fixed[anchors] + hosts.fixed[partners] + hosts.counts @ hosts.unit[:, partners])[:, None]
    taken = np.vstack([split, hosts.size.T @ split])
    floor = np.vstack([least[:, :done], hosts.totals[:, None] - hosts.room[:, partners]])
    ceiling = np.vstack([most[:, :done], hosts.room[:, anchors]])
    excluded = ((taken[:, None] < floor[:, :, None]) | (taken[:, None] > ceiling[:, :, None])).any(axis=0)
    costs[excluded | (costs > FAR / 1e12)] = math.inf
    return costs.min(axis=1), split[:, costs.argmin(axis=1)].T


@lru_cache(maxsize=16)
def _splits(
    low: tuple[float, ...], high: tuple[float, ...], counts: tuple[float, ...], links: tuple[ChainLink, ...]
) -> Floats:
    """A column for each split: the anchor's instances, then five rows of traffic for each link.

    The rows are traffic to the partner, from the partner, and local to the anchor only, the partner only, or to both.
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
