"""Requests against a state: decided at once, or replayed through time with a timeline and a bound."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from statistics import fmean
from time import monotonic

from slicewright.model.booking import total
from slicewright.model.plan import AdmissionPolicy, BatchResult, Order, Strategy
from slicewright.model.simulation import Simulation
from slicewright.planning.admission.batch import Progress, decide_batch, summary_of
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.pricing.history import DemandHistory
from slicewright.planning.pricing.prices import Prices
from slicewright.planning.simulation.bound import hindsight_bound
from slicewright.planning.simulation.replay import Decision, Replay, arrivals
from slicewright.planning.simulation.state import State
from slicewright.planning.simulation.timeline import edges_of, timeline_of
from slicewright.slices.slice import Slice, with_income


def batches(
    state: State,
    finished: Sequence[Slice],
    asked: Sequence[Slice],
    options: Options,
    admission: AdmissionPolicy,
    strategy: Strategy,
    order: Order,
    counter_offers: bool,
    progress: Progress | None = None,
) -> BatchResult:
    """As a service would answer now. A batch has one tenant, so each run of one tenant's requests is a batch."""
    started, replay = monotonic(), Replay(state, options, admission)
    replay.slices |= {each.id: each for each in finished}
    fresh, bounds, done = [each for each in asked if each.id not in replay.slices], [], 0

    def report(steps: int, _: int) -> None:
        if progress:
            progress(done + min(steps, len(batch)), len(fresh))

    for _, group in groupby(fresh, key=lambda each: each.tenant):
        batch = list(group)
        requests = [each.request for each in batch]
        terms = replay.options_for(batch[0], traffic=any(request.prefixes for request in requests))
        result = decide_batch(replay.snapshot, requests, terms, strategy, order, counter_offers, report)
        for each, plan in zip(batch, result.plans, strict=True):
            replay.take(each, Slice.of(with_income(each.request, plan.income), plan), replay.options_for(each))
        bounds.append(result.summary.earnings_upper_bound if result.summary else None)
        done += len(batch)
    slices = [replay.slices[each.id] for each in asked]
    bound = bounds[0] if len(bounds) == 1 and len(fresh) == len(asked) else None
    summary = summary_of(replay.snapshot, slices, monotonic() - started, bound)
    return BatchResult(plans=tuple(each.plan for each in slices), summary=summary)


def simulation(
    state: State, asked: Sequence[Slice], options: Options, admission: AdmissionPolicy, progress: Progress | None = None
) -> Simulation:
    """The plans are in the order of `asked`, whose ids must differ. One that `state` has is not decided again."""
    started, known = monotonic(), {each.id for each in (*state.live, *state.pending)}
    fresh = {each.id: each for each in asked if each.id not in known}
    requests = [each.request for each in fresh.values()]
    edges = edges_of(requests, times := arrivals(requests, state))
    replay = Replay(replace(state, now=min([state.now, *times])), options, admission)
    before = replace(replay.snapshot, now=min(times, default=state.now))
    settled = [part for each in replay.state().live for part in each.parts if part.sound]
    decisions, prices = list[Decision](), dict[int, dict[str, float]]()
    for decision in replay.run(list(fresh.values()), times):
        if decision.slice.id not in fresh:
            continue
        decisions.append(decision)
        if replay.history and (step := bisect_right(edges, decision.time) - 1) not in prices:
            prices[step] = _prices(replay.history, replace(replay.snapshot, now=decision.time), options)
        if progress:
            progress(len(decisions), len(fresh))
    slices = [replay.slices[each.id] for each in asked]
    bound = hindsight_bound(before, total(part.booking for part in settled), decisions, options)
    bound += math.fsum(each.earnings for each in slices if each.id in known)
    others = total([state.booked, *(each.booking for name, each in replay.slices.items() if name in known)])
    timeline = timeline_of(before, others, decisions, edges, not options.ignore_background)
    timeline = [each.model_copy(update={"prices": prices.get(step)}) for step, each in enumerate(timeline)]
    kinds = timeline[0].utilisation if timeline else {}
    return Simulation(
        plans=tuple(each.plan for each in slices),
        summary=summary_of(replace(before, ledger=replay.snapshot.ledger), slices, monotonic() - started, bound),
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
