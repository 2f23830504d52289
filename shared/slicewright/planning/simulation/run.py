"""A whole simulation: the replay, its timeline and its bound."""

from bisect import bisect_right
from collections.abc import Sequence
from statistics import fmean
from time import monotonic

from slicewright.model.plan import AdmissionPolicy
from slicewright.model.request import Request
from slicewright.model.simulation import Simulation
from slicewright.model.topology import Topology
from slicewright.planning.admission.batch import Progress, summary_of
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.policies import with_policies
from slicewright.planning.policies.price import Pricing
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.prices import Prices
from slicewright.planning.simulation.bound import hindsight_bound
from slicewright.planning.simulation.replay import Decision, Replay, arrivals
from slicewright.planning.simulation.timeline import edges_of, timeline_of


def simulation(
    topology: Topology,
    requests: Sequence[Request],
    options: Options,
    admission: AdmissionPolicy,
    now: int,
    progress: Progress | None = None,
) -> Simulation:
    """The plans are in the order of `requests`, whose ids must differ. `now` is for those that state no time."""
    started, times = monotonic(), arrivals(requests, now)
    empty, edges = Snapshot.empty(topology, min(times, default=now)), edges_of(requests, times)
    history = DemandHistory() if admission == "priced" else None
    replay = Replay(empty, with_policies(options, prefixes=(), history=history))
    decisions, prices = list[Decision](), dict[int, dict[str, float]]()
    for decision in replay.run(requests, times):
        decisions.append(decision)
        pricing = replay.options.policies[-1]
        if isinstance(pricing, Pricing) and (step := bisect_right(edges, decision.time) - 1) not in prices:
            prices[step] = _prices(pricing.history, replay.snapshot, options)
        if progress:
            progress(len(decisions), len(requests))
    decided = {decision.slice.id: decision.slice for decision in decisions}
    slices, bound = [decided[request.id] for request in requests], hindsight_bound(empty, decisions, options)
    timeline = timeline_of(empty, decisions, edges, not options.ignore_background)
    timeline = [each.model_copy(update={"prices": prices.get(step)}) for step, each in enumerate(timeline)]
    booked = Snapshot(empty.network, empty.reserves, replay.snapshot.ledger, empty.now)
    kinds = timeline[0].utilisation if timeline else {}
    return Simulation(
        plans=tuple(each.plan for each in slices),
        summary=summary_of(booked, slices, monotonic() - started, bound),
        admission=admission,
        utilisation={kind: round(fmean(each.utilisation[kind] for each in timeline), 6) for kind in kinds},
        timeline=tuple(timeline),
    )


def _prices(history: DemandHistory, snapshot: Snapshot, options: Options) -> dict[str, float]:
    """By kind of resource, the highest on any node."""
    kinds, prices = snapshot.network.node_resources, Prices.of(history, snapshot, options)
    if prices is None:
        return dict.fromkeys(kinds, 0.0)
    each = prices.of_resources()
    return {kind: round(float(each[indices[indices >= 0]].max()), 6) for kind, indices in kinds.items()}
