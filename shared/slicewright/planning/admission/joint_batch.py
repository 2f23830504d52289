"""Optimises a batch as one problem (the paper's Problem 2), starting from the plans made one by one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from time import monotonic
from typing import NamedTuple

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.plan import Reason
from slicewright.planning.admission.decision import Admission, Placed, RejectedError, decide
from slicewright.planning.admission.valuation import weighted_network
from slicewright.planning.capacity.reserves import NEAR
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.allocation import recovered
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import priced
from slicewright.planning.placement.joint import solve_joint
from slicewright.planning.placement.problem import COST_SLACK, Embedding, JointOutcome, Outcome, Problem
from slicewright.planning.sizing.sized_chain import SizedChain
from slicewright.slices.slice import Slice

_SCREENING = 0.25  # The share of the time for checking whether each rejected request would fit on its own.
_SOLVING = 0.95  # The share of the rest for the solve; the remainder builds and checks the plans.
NOT_SELECTED = Reason(code="not_selected", message="The best plan found for the batch earns more without it.")
Decisions = dict[str, Slice]  # By id.


class _Candidate(NamedTuple):
    admission: Admission
    sized_parts: list[SizedChain]
    members: range  # Its positions among the joint problems.


def improve_jointly(
    snapshot: Snapshot, sequential: Sequence[Slice], options: Options, seconds: float
) -> tuple[list[Slice], float]:
    """Decisions that earn at least as much as `sequential`, and a bound on what any could earn."""
    started, deadline = monotonic(), Deadline(seconds)
    hopeless = {each.id: each for each in _hopeless(snapshot, sequential, options, deadline.share(_SCREENING))}
    candidates: list[_Candidate] = []
    for each in sequential:
        if each.id not in hopeless:
            admission = Admission(snapshot, Slice.asked(each.request), replace(options, time_limit=math.inf))
            first = candidates[-1].members.stop if candidates else 0
            try:
                sized_parts = admission.sized_parts()
            except RejectedError:
                continue
            candidates.append(_Candidate(admission, sized_parts, range(first, first + len(sized_parts))))
    best = {each.id: each for each in sequential} | hopeless
    if not candidates:
        return list(best.values()), 0.0
    outcome = _solve(snapshot, candidates, best, options, deadline)
    share = round((monotonic() - started) / len(candidates), 6)
    joint = best | {each.id: replace(each, solve_seconds=share) for each in map(partial(_decided, outcome), candidates)}
    if earnings(joint) > earnings(best) + COST_SLACK and all_fit(snapshot, joint.values(), options):
        return list(joint.values()), outcome.upper_bound
    for admission, sized_parts, _ in candidates:
        if not (each := best[admission.request.id]).live:
            best[each.id] = replace(admission.rejected(NOT_SELECTED, sized_parts[0]), solve_seconds=each.solve_seconds)
    return list(best.values()), outcome.upper_bound


def _hopeless(snapshot: Snapshot, sequential: Sequence[Slice], options: Options, deadline: Deadline) -> Iterator[Slice]:
    """The requests that are rejected even without the rest of the batch, each with its own reason."""
    doubtful = [each.request for each in sequential if not each.live]
    for index, request in enumerate(doubtful):
        seconds = min(options.time_limit, deadline.left / min(len(doubtful) - index, 4))
        alone = decide(snapshot, request, replace(options, time_limit=seconds))
        if alone.reason and alone.reason.code != "timeout":
            yield alone


def _solve(
    snapshot: Snapshot, candidates: list[_Candidate], best: Decisions, options: Options, deadline: Deadline
) -> JointOutcome:
    network = snapshot.network
    weighted = cache(partial(weighted_network, network))
    problems: list[Problem] = []
    incomes: list[float] = []
    start: list[Embedding | None] = []
    for admission, sized_parts, _ in candidates:
        for sized, part in zip(sized_parts, best[admission.request.id].ahead(snapshot.now), strict=True):
            prices, income = weighted(admission.valuation.weight(sized.request)), admission.request.income
            problem = Problem(prices, admission.room(sized), sized.chain(network), income, seed=options.seed)
            problems.append(problem)
            incomes.append(income / len(sized_parts))
            had = recovered(sized, network, part.allocation)
            start.append(priced(problem, had.instances, had.routes) if part.placed else None)
    sets = _overlaps(snapshot, [sized.interval for candidate in candidates for sized in candidate.sized_parts], options)
    together, rooms = [sorted(members) for members, _ in sets], [room for _, room in sets]
    groups = [candidate.members for candidate in candidates]
    return solve_joint(
        problems, incomes, start, together, options.engine, deadline.left * _SOLVING, groups, rooms=rooms
    )


def _overlaps(snapshot: Snapshot, intervals: list[tuple[int, int]], options: Options) -> list[tuple[set[int], Ints]]:
    """The sets of problems that overlap in time, each with the room that they must share.

    A subset of another set is kept if other bookings leave less room during its time.
    """
    starts, ends = np.array(intervals, dtype=np.int64).T
    starts = np.maximum(starts, snapshot.now)
    sets: list[tuple[set[int], Ints]] = []
    for start, end in pairwise(np.unique([starts, ends]).tolist()):
        during = (starts <= start) & (ends >= end)
        # Bookings that outlast the coming hour must respect the lasting reserve; all together, the short-term one.
        for active in (during, during & (ends > snapshot.now + NEAR)):
            members = set(np.flatnonzero(active).tolist())
            if len(members) < 2:
                continue
            slack = snapshot.slack(start, end, until=int(ends[active].min()), reserved=not options.ignore_background)
            room = np.maximum(slack, 0)
            if sets and members <= sets[-1][0] and (room >= sets[-1][1]).all():
                continue
            while sets and sets[-1][0] <= members and (sets[-1][1] >= room).all():
                sets.pop()
            sets.append((members, room))
    return sets


def _decided(outcome: JointOutcome, candidate: _Candidate) -> Slice:
    admission, sized_parts, members = candidate
    if any(outcome.embeddings[member] is None for member in members):
        return admission.rejected(NOT_SELECTED, sized_parts[0])
    placed = (
        Placed(sized, Outcome("found", outcome.embeddings[member], outcome.lower_bounds[member]))
        for sized, member in zip(sized_parts, members, strict=True)
    )
    return admission.accepted(list(map(admission.part_of, placed)))


def earnings(decisions: Decisions) -> float:
    return math.fsum(each.earnings for each in decisions.values())


def all_fit(snapshot: Snapshot, slices: Iterable[Slice], options: Options) -> bool:
    """The integer check for several slices together. The longest go first, since they must leave the larger reserve."""
    for each in sorted(slices, key=lambda each: -each.end):
        if not snapshot.fits(each.booking, reserved=not options.ignore_background):
            return False
        snapshot = snapshot.plus(each.booking)
    return True
