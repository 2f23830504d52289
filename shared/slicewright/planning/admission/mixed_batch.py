"""Joint batches with `survives`, `sites` or `max_delay_ms`. The joint solver knows none, so those go one by one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from slicewright.model.booking import total
from slicewright.model.request import Request
from slicewright.planning.admission.decision import decide
from slicewright.planning.admission.joint_batch import NOT_SELECTED, Decisions, all_fit, earnings, improve_jointly
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.problem import COST_SLACK
from slicewright.slices.slice import Slice


def improve_mixed(
    snapshot: Snapshot, sequential: Sequence[Slice], options: Options, seconds: float
) -> tuple[list[Slice], float]:
    """Like `improve_jointly`. Tries the other requests before and after the plain ones, and keeps the best."""
    if not any(_apart(each.request) for each in sequential):
        return improve_jointly(snapshot, sequential, options, seconds)
    best = {each.id: each for each in sequential}
    batch = _Batch(snapshot, best, options, Deadline(seconds))
    for attempt in batch.attempts():
        if earnings(attempt) > earnings(best) + COST_SLACK and all_fit(snapshot, attempt.values(), options):
            best = attempt
    return [batch.explained(best[each.id]) for each in sequential], batch.bound


class _Batch:
    def __init__(self, snapshot: Snapshot, start: Decisions, options: Options, deadline: Deadline) -> None:
        self._snapshot, self._options, self._deadline, self._start = snapshot, options, deadline, start
        self._plain = [name for name, each in start.items() if not _apart(each.request)]
        apart, screening = [each.request for each in start.values() if _apart(each.request)], deadline.share(0.3)
        self._alone = {
            request.id: self._decide(snapshot, request, screening.share(1 / (len(apart) - index)))
            for index, request in enumerate(apart)
        }
        self._others, self.bound = self._jointly(snapshot, start, 0.3)
        self.bound += math.fsum(max(each.income - _least_cost(each), 0) for each in self._alone.values())

    def attempts(self) -> Iterator[Decisions]:
        def gain(name: str) -> float:
            return self._alone[name].income - _least_cost(self._alone[name])

        by_gain = sorted((name for name in self._alone if gain(name) >= 0), key=lambda name: -gain(name))
        by_yield = sorted(by_gain, key=lambda name: -gain(name) / (_least_cost(self._alone[name]) + COST_SLACK))
        orders = [by_gain] if by_gain == by_yield else [by_gain, by_yield]
        left_out = {name: each.rejected(NOT_SELECTED) for name, each in self._start.items()}
        firsts = [{name: self._start[name] for name in self._alone}]
        for order in orders:
            yield left_out | self._in_turn(self._others, order)
            firsts.append(self._in_turn({}, order))
        for index, first in enumerate(firsts):
            if first not in firsts[:index]:
                start = left_out if index else self._start
                yield left_out | first | self._jointly(self._after(first), start, 1 / (len(firsts) - index))[0]

    def explained(self, decided: Slice) -> Slice:
        """Sets a rejection's reason: its own if it is refused even without the batch, otherwise `not_selected`."""
        if decided.live:
            return decided
        alone = (self._alone | self._others)[decided.id]
        return alone if alone.reason and alone.reason.code != "timeout" else decided.rejected(NOT_SELECTED)

    def _after(self, decisions: Decisions) -> Snapshot:
        return self._snapshot.plus(total(each.booking for each in decisions.values()))

    def _decide(self, snapshot: Snapshot, request: Request, deadline: Deadline) -> Slice:
        seconds = min(self._options.time_limit, deadline.left)
        return decide(snapshot, request, replace(self._options, time_limit=seconds))

    def _jointly(self, snapshot: Snapshot, start: Decisions, share: float) -> tuple[Decisions, float]:
        before = [start[name] for name in self._plain]
        slices, bound = improve_jointly(snapshot, before, self._options, self._deadline.left * share)
        return {each.id: each for each in slices}, bound

    def _in_turn(self, decisions: Decisions, order: list[str]) -> Decisions:
        decisions, snapshot, deadline = dict(decisions), self._after(decisions), self._deadline.share(0.25)
        reserved = not self._options.ignore_background
        for name in order:
            known = (each for each in (self._alone[name], self._start[name]) if each.live)
            fitting = next((each for each in known if snapshot.fits(each.booking, reserved=reserved)), None)
            decisions[name] = fitting or self._decide(snapshot, self._start[name].request, deadline.share(0.5))
            snapshot = snapshot.plus(decisions[name].booking)
        return decisions


def _apart(request: Request) -> bool:
    return bool(request.survives or request.sites or request.max_delay_ms is not None)


def _least_cost(alone: Slice) -> float:
    return math.inf if alone.reason and alone.reason.code != "timeout" else alone.plan.cost_lower_bound or 0.0
