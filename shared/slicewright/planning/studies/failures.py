"""Takes out each node, link and risk group in turn, and repairs as the workers would."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from slicewright.model.booking import key_fields
from slicewright.model.studies import Failure
from slicewright.planning.options import Options
from slicewright.planning.simulation.replay import Replay
from slicewright.planning.simulation.state import State
from slicewright.planning.studies.shares import lost_share
from slicewright.slices.slice import Part


class Loss(NamedTuple):
    """What fails together, by position in the topology."""

    name: Failure
    nodes: frozenset[int] = frozenset()
    links: frozenset[int] = frozenset()


@dataclass(frozen=True)
class FailureStudy:
    state: State  # With no repair due.
    options: Options

    def losses(self) -> list[Loss]:
        """Those that hit some slice, now or later. The busiest come first, so that no long one is left for last."""
        topology, carried = self.state.topology, defaultdict[object, set[str]](set)
        for each in self.state.live:
            for place in (place for part in each.ahead(self.state.now) for place in _places(part)):
                carried[place].add(each.id)
        nodes = [carried[node.id] for node in topology.nodes]
        links = [set().union(*(carried[hop] for hop in link.directions())) for link in topology.links]
        losses = [Loss(Failure(node=node.id), nodes=frozenset({at})) for at, node in enumerate(topology.nodes)]
        losses += [
            Loss(Failure(source=link.source, target=link.target), links=frozenset({at}))
            for at, link in enumerate(topology.links)
        ]
        groups = defaultdict[str, tuple[set[int], set[int]]](lambda: (set(), set()))
        for at, node in enumerate(topology.nodes):
            for name in node.risk_groups or ():
                groups[name][0].add(at)
        for at, link in enumerate(topology.links):
            for name in link.risk_groups or ():
                groups[name][1].add(at)
        losses += [Loss(Failure(risk_group=name), *map(frozenset, members)) for name, members in groups.items()]

        def hit(loss: Loss) -> int:
            return len(set().union(*(nodes[at] for at in loss.nodes), *(links[at] for at in loss.links)))

        return sorted(filter(hit, losses), key=hit, reverse=True)

    def __call__(self, loss: Loss) -> Failure:
        state, topology = self.state, self.state.topology
        drained = {
            field: tuple(
                each.model_copy(update={"drained": True}) if at in getattr(loss, field) else each
                for at, each in enumerate(getattr(topology, field))
            )
            for field in ("nodes", "links")
        }
        failed = replace(state, topology=topology.model_copy(update=drained), pending=(), shrunk=frozenset())
        replay = Replay(failed, self.options, "first-come", explained=False)
        repaired = {change.slice.id for change in replay.changes if change.outcome != "healed"}
        worse = {change.slice.id for change in replay.changes if change.outcome == "degraded"}
        pairs = {old.id: (old, replay.slices[old.id]) for old in state.live if old.id in repaired}
        degraded = {name: pair for name, pair in pairs.items() if name in worse and pair[1].reason}
        shares = {name: lost_share(old, new, state.now) for name, (old, new) in degraded.items()}
        found = {
            "moved": tuple(name for name in pairs if name not in degraded),
            "degraded": tuple(degraded),
            "unprotected": tuple(
                name for name, (_, new) in degraded.items() if new.plan.unprotected and not shares[name]
            ),
            "income_at_risk": round(math.fsum(degraded[name][0].income * share for name, share in shares.items()), 6),
        }
        return loss.name.model_copy(update=found)


def worst_first(failures: Iterable[Failure]) -> tuple[Failure, ...]:
    return tuple(sorted(failures, key=lambda each: (-each.income_at_risk, -len(each.degraded), -len(each.moved))))


def _places(part: Part) -> set[object]:
    """The nodes and the hops that it uses."""
    places: set[object] = {placement.node for placement in part.allocation.placements}
    for fields in map(key_fields, part.footprint.resources):
        if "source" in fields:
            places |= {fields["source"], fields["target"], (fields["source"], fields["target"])}
    return places
