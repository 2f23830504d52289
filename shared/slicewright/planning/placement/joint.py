"""Joint provisioning (Problem 2): which slices of a batch to admit, and where."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.plan import Engine
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import usage
from slicewright.planning.placement.joint_problem import Embeddings, JointProblem
from slicewright.planning.placement.problem import COST_SLACK, Embedding, JointOutcome, Outcome, Problem
from slicewright.planning.placement.tuning import TUNING


def solve_joint(
    problems: Sequence[Problem],
    incomes: Sequence[float],
    start: Sequence[Embedding | None],
    together: Sequence[Sequence[int]],
    engine: Engine,
    time_limit: float,
    groups: Sequence[Sequence[int]] | None = None,
    *,
    rooms: Sequence[Ints] | None = None,
) -> JointOutcome:
    """Returns embeddings that earn at least as much as `start`, which must be feasible.

    Each problem has the room that it would have alone. `together` lists the sets that overlap in time, and `rooms`
    what each set shares: by default the least of its members' rooms. Each of `groups` is admitted all or none.
    """
    deadline = Deadline(time_limit)
    if rooms is None:
        rooms = [np.minimum.reduce([problems[member].room for member in members]) for members in together]
    grouped = {member for group in groups or () for member in group}
    groups = [*(groups or ()), *([index] for index in range(len(problems)) if index not in grouped)]
    joint = JointProblem(problems, incomes, together, rooms, groups)
    best = joint.profitable(start)
    bound, least_costs = sum(incomes), [0.0] * len(problems)
    if engine == "auto":
        alone = _alone(problems, deadline.share(TUNING.alone_time))
        least_costs = [outcome.lower_bound for outcome in alone]
        bound = joint.upper_bound(least_costs)
        search = LocalSearch(joint, best, alone, deadline.share(TUNING.local_search_time))
        search.run(enough=bound * (1 - TUNING.joint_gap))
        best = _better(joint, best, search.embeddings)
        deadline = deadline.share(TUNING.joint_milp_time)
    small = len(problems) * len(problems[0].network.node_ids) <= TUNING.joint_milp_size
    if engine == "milp" or (small and joint.earnings(best) < bound * (1 - TUNING.joint_gap)):
        from slicewright.planning.placement.milp import solve_joint_reference  # PuLP is slow to import.

        found, proved = solve_joint_reference(joint, deadline)
        best, bound = _better(joint, best, found), min(bound, proved)
    return JointOutcome(tuple(best), max(bound, joint.earnings(best)), tuple(least_costs))


def _alone(problems: Sequence[Problem], deadline: Deadline) -> list[Outcome]:
    """Solves each problem without the others. Most end early, so each may take several times its share of time."""
    return [
        solve_auto(replace(problem, budget=math.inf), deadline.share(4 / (len(problems) - index + 3)), thorough=False)
        for index, problem in enumerate(problems)
    ]


def _better(joint: JointProblem, best: list[Embedding | None], found: list[Embedding | None]) -> list[Embedding | None]:
    found = joint.profitable(found)
    return found if joint.earnings(found) > joint.earnings(best) and joint.fits(found) else best


class LocalSearch:
    """Improves a batch by taking a few slices out and putting them back in another order."""

    def __init__(self, joint: JointProblem, start: Embeddings, alone: Sequence[Outcome], deadline: Deadline) -> None:
        self._joint, self._alone, self._deadline = joint, alone, deadline
        self.embeddings = list(start)
        self._random = random.Random(0)
        self._best_earnings = joint.best_earnings([outcome.lower_bound for outcome in alone])
        self._usages: dict[int, tuple[Embedding, Counter[int]]] = {}

    def run(self, enough: float) -> None:
        """Makes moves until the earnings reach `enough`, time runs out, or many moves in a row gain nothing."""
        joint, stale = self._joint, 0
        promising = [group for group, most in enumerate(self._best_earnings) if most > 0]
        if joint.earnings(self.embeddings) < enough:
            self._move(
                sorted(promising, key=lambda group: joint.largest_share(group) / self._best_earnings[group]),
                exclude_host=False,
            )
        while stale < TUNING.patience * len(promising) and self._deadline.left:
            if (before := joint.earnings(self.embeddings)) >= enough:
                return
            self._move(self._chosen(promising), exclude_host=self._random.random() < TUNING.exclusion_chance)
            stale = 0 if joint.earnings(self.embeddings) > before + COST_SLACK else stale + 1

    def _chosen(self, promising: list[int]) -> list[int]:
        """Picks groups to move: one that earns less than it would alone, some admitted rivals, and some refused."""
        joint, groups, draw = self._joint, self._joint.groups, self._random
        regrets = [self._best_earnings[group] - joint.earnings(self.embeddings, groups[group]) for group in promising]
        [first] = draw.choices(promising, [math.sqrt(max(regret, 0)) + COST_SLACK for regret in regrets])
        wanted = {node for m in groups[first] for node in _hosts(self._alone[m].embedding) | _hosts(self.embeddings[m])}
        admitted = [group for group in promising if self.embeddings[groups[group][0]]]
        left_out = [group for group in promising if not self.embeddings[groups[group][0]]]
        rivals = [any(wanted & _hosts(self.embeddings[member]) for member in groups[group]) for group in admitted]
        weights = [TUNING.rival_weight if rival else min(1, TUNING.others_weight / len(admitted)) for rival in rivals]
        others = draw.choices(admitted, weights, k=draw.randint(1, TUNING.most_moved)) if admitted else []
        others += draw.sample(left_out, min(len(left_out), TUNING.most_retried))
        draw.shuffle(others)
        return list(dict.fromkeys([first, *others]))

    def _move(self, order: list[int], *, exclude_host: bool) -> None:
        """Places the groups again in this order, and keeps the result unless it earns less.

        With `exclude_host`, the first group must do without a host that it had, which may leave the others more.
        """
        joint, trial = self._joint, list(self.embeddings)
        members = [member for group in order for member in joint.groups[group]]
        excluded = None
        if exclude_host and (hosts := _hosts(trial[members[0]]) | _hosts(self._alone[members[0]].embedding)):
            excluded = self._random.choice(sorted(hosts))
        slack = sum(self._best_earnings[group] for group in order) - joint.earnings(trial, members)
        for member in members:
            trial[member] = None
        for group in order:
            self._admit(trial, group, slack, excluded if group == order[0] else None)
            slack -= self._best_earnings[group] - joint.earnings(trial, joint.groups[group])
            if slack < -1e-6:
                return
        self.embeddings = trial

    def _admit(self, trial: list[Embedding | None], group: int, slack: float, excluded: int | None) -> None:
        """Admits the whole group or none of it, at no more than `slack` above its cost alone."""
        members = self._joint.groups[group]
        spare = min(self._best_earnings[group], slack) + 1e-6
        for member in members:
            problem, least = self._joint.problems[member], self._alone[member].lower_bound
            room = self._room(trial, member)
            if excluded is not None:
                room[[at[excluded] for at in problem.network.node_resources.values() if at[excluded] >= 0]] = 0
            problem = replace(problem, room=room, budget=least + spare, seed=self._random.randrange(8))
            outcome = solve_auto(problem, self._deadline.share(TUNING.move_time), thorough=False)
            if outcome.status != "found" or not outcome.embedding:
                for undone in members:
                    trial[undone] = None
                return
            trial[member] = outcome.embedding
            spare -= outcome.embedding.cost - least

    def _room(self, trial: Embeddings, member: int) -> Ints:
        """Returns the room that the other members of the batch leave for this one."""
        room = self._joint.problems[member].room.copy()
        for members, shared in zip(self._joint.together, self._joint.rooms, strict=True):
            if member in members:
                left = shared.copy()
                for other in members:
                    if embedding := trial[other]:
                        used = self._usage(other, embedding)
                        left[list(used)] -= list(used.values())
                np.minimum(room, left.clip(min=0), out=room)
        return room

    def _usage(self, member: int, embedding: Embedding) -> Counter[int]:
        if member not in self._usages or self._usages[member][0] is not embedding:
            self._usages[member] = (
                embedding,
                usage(self._joint.problems[member], embedding.instances, embedding.routes),
            )
        return self._usages[member][1]


def _hosts(embedding: Embedding | None) -> set[int]:
    return {node for _, node in embedding.instances} if embedding else set()
