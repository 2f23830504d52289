"""What a choice of upgrades earns: the requests replayed on the network that has them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import NamedTuple

from slicewright.model import limits
from slicewright.model.booking import SCALE, Slot, link_key, node_key, units_down
from slicewright.model.clock import FOREVER
from slicewright.model.plan import AdmissionPolicy
from slicewright.model.studies import UpgradeOption
from slicewright.model.topology import Link, Topology
from slicewright.planning.options import Options
from slicewright.planning.simulation.replay import Replay
from slicewright.planning.simulation.state import Life, State
from slicewright.planning.studies.choice import Choice, Trial
from slicewright.planning.studies.shares import lost_share
from slicewright.slices.footprint import Holding
from slicewright.slices.slice import Slice

_VARIANTS = 8  # Of one request's needs, when several options add to the same resource.


class Demand(NamedTuple):
    """Requests, when each arrives, and what they meet."""

    state: State
    asked: Sequence[Slice]
    times: Sequence[int]


def demands(state: State, lives: Sequence[Life], asked: Sequence[Slice], times: Sequence[int]) -> list[Demand]:
    """Requests that are over meet the bookings of their own time, which `lives` tell. The others meet `state`.

    Moved into the future, they would find the room of all the slices that end by then, and no upgrade would pay.
    """
    pairs, booked = list(zip(asked, times, strict=True)), {life.slice.id for life in lives if life.slice.placed}
    ahead = [(each, max(time, state.now)) for each, time in pairs if each.end > state.now]
    found = [Demand(state, [each for each, _ in ahead], [time for _, time in ahead])]
    if over := [(each, time) for each, time in pairs if each.end <= state.now and each.id not in booked]:
        then = _as_it_was(state, lives, min(time for _, time in over))
        found.append(Demand(then, [each for each, _ in over], [time for _, time in over]))
    return found


def without_place(state: State, options: Options, admission: AdmissionPolicy) -> list[Slice]:
    """The admitted slices that lack a place or a site once the work that is due has been done."""
    resized = {request.id for request in state.resizes}  # What these will ask for depends on the upgrades.
    live = (each for each in Replay(state, options, admission, explained=False).state().live if each.id not in resized)
    return [each for each in live if any(not part.placed or part.allocation.unserved for part in each.ahead(state.now))]


def _as_it_was(state: State, lives: Sequence[Life], start: int) -> State:
    """Each slice keeps its last place, also against a request that came before it."""
    booked = Counter[Slot]()
    holdings = defaultdict[str, dict[str, list[Holding]]](dict)
    for slice_, since, until in lives:
        for part in slice_.parts:
            first, last = max(part.start, since), min(part.end, until, state.now)
            if part.placed and max(first, start) < last:
                booked.update({Slot(key, first, last): units for key, units in part.footprint.resources.items()})
                if slice_.tenant:
                    holdings[slice_.tenant].setdefault(slice_.id, []).append(
                        Holding(first, last, part.holding().amounts)
                    )
    seen = tuple(each for each in state.observations if each.seen < start)
    # `measured` is long ago, since the reserve for the coming hour is not that of any hour then.
    then = replace(state, now=start, live=(), pending=(), resizes=(), observations=seen)
    return replace(then, booked=dict(booked), holdings=holdings, measured=0)


def upgraded(topology: Topology, chosen: Iterable[UpgradeOption]) -> Topology:
    """The options must have been checked against `topology`."""
    nodes, links = {node.id: node for node in topology.nodes}, list(topology.links)
    for option in chosen:
        source, target = option.source or "", option.target or ""
        if option.node and option.resource:
            capacity = nodes[option.node].capacity
            capacity = capacity | {option.resource: _sum(capacity.get(option.resource, 0), option.add)}
            nodes[option.node] = nodes[option.node].model_copy(update={"capacity": capacity})
        elif source == target and (loopback := nodes[source].loopback):
            loopback = loopback.model_copy(update={"bandwidth": _sum(loopback.bandwidth, option.add)})
            nodes[source] = nodes[source].model_copy(update={"loopback": loopback})
        elif (at := next((n for n, link in enumerate(links) if (source, target) in link.directions()), -1)) >= 0:
            delay = max(links[at].delay_ms, option.delay_ms or 0)  # Two options may build the same link.
            links[at] = links[at].model_copy(
                update={"bandwidth": _sum(links[at].bandwidth, option.add), "delay_ms": delay}
            )
        else:
            links.append(Link(source=source, target=target, bandwidth=option.add, delay_ms=option.delay_ms or 0))
    return topology.model_copy(update={"nodes": tuple(nodes.values()), "links": tuple(links)})


def _sum(capacity: float, added: float) -> float:
    """In ledger units, since 0.7 + 0.1 as floats is less than 0.8."""
    return min((units_down(capacity) + units_down(added)) / SCALE, limits.AMOUNT)


@dataclass(frozen=True)
class UpgradeStudy:
    demands: Sequence[Demand]
    counted: frozenset[str]  # The requests whose earnings count. Some may be pending in a state.
    upgrades: Sequence[UpgradeOption]
    options: Options
    admission: AdmissionPolicy
    owed: Sequence[Slice] = ()  # Admitted slices that lack a place. What they get back of it counts too.

    def __call__(self, choice: Choice) -> Trial:
        topology = upgraded(self.demands[0].state.topology, (self.upgrades[at] for at in sorted(choice)))
        earned, bundles = dict[str, float](), set[Choice]()
        for state, asked, times in self.demands:
            replay = Replay(replace(state, topology=topology), self.options, self.admission, explained=False)
            list(replay.run(asked, times))
            accepted = [each for name, each in replay.slices.items() if name in self.counted and each.placed]
            earned |= {each.id: each.earnings for each in accepted}
            for old in self.owed if state.live else ():
                if share := lost_share(healed := replay.slices[old.id], old, state.now):
                    earned[old.id] = old.income * share - (healed.cost - old.cost)
                    accepted.append(healed)
            if len(choice) > 1:
                bundles.update(self._bundles(choice, state, replay, accepted))
        return Trial(round(math.fsum(earned.values()), 6), frozenset(earned), frozenset(bundles))

    def _bundles(self, choice: Choice, state: State, replay: Replay, accepted: Sequence[Slice]) -> Iterator[Choice]:
        """For each accepted request, the upgrades that its place needs: if it came alone, and beside the others."""
        by_key = defaultdict[str, list[int]](list)
        for at in sorted(choice):
            for key in _keys(self.upgrades[at]):
                by_key[key].append(at)
        plain, reserved = state.snapshot(), not self.options.ignore_background
        peak = dict(zip(replay.snapshot.network.keys, replay.snapshot.ledger.peak(state.now, FOREVER), strict=True))
        room = dict(zip(plain.network.keys, plain.ceiling(FOREVER, reserved=reserved), strict=True))
        full = {key for key in by_key if peak.get(key, 0) > room.get(key, 0)}
        for each in accepted:
            slots = {slot: units for slot, units in each.booking.items() if slot.key in by_key}
            alone = {slot.key for slot, units in slots.items() if not plain.fits({slot: units}, reserved=reserved)}
            for keys in (alone, full & {slot.key for slot in slots}):
                groups = sorted({tuple(by_key[key]) for key in keys})
                yield frozenset(at for group in groups for at in group)
                yield from map(frozenset, islice(product(*groups), _VARIANTS))


def _keys(option: UpgradeOption) -> set[str]:
    if option.node and option.resource:
        return {node_key(option.node, option.resource)}
    source, target = option.source or "", option.target or ""
    return {link_key(source, target), link_key(target, source)}
