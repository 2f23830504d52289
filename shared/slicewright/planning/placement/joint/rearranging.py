"""Improves a batch by taking a few slices out and putting them back in another order."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints
from slicewright.planning.placement.auto.solve import solve_auto
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import usage
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Outcome
from slicewright.planning.placement.sharing import Embeddings, Sharing

_MOST_MOVED = 4  # Admitted groups, in one move.
_PATIENCE = 40  # Moves without a gain, for each group, before the search ends.
_RIVAL_WEIGHT = 5  # How much likelier a group is to move when it stands where the neediest one would like to be.
_ONE_SOLVE = 0.1  # The share of the time left.


class Rearranging:
    def __init__(self, sharing: Sharing, start: Embeddings, alone: Sequence[Outcome], deadline: Deadline) -> None:
        self._sharing, self._alone, self._deadline = sharing, alone, deadline
        self.embeddings = list(start)
        self._random = random.Random(0)
        self._hopes = sharing.hopes([outcome.lower_bound for outcome in alone])
        self._usages: dict[int, tuple[Embedding, Counter[int]]] = {}

    def run(self, enough: float) -> None:
        """Until the earnings reach `enough`, or moves stop paying."""
        sharing, stale = self._sharing, 0
        hopeful = [group for group, hope in enumerate(self._hopes) if hope > 0]
        if sharing.earnings(self.embeddings) < enough:
            self._move(sorted(hopeful, key=lambda group: sharing.bulk(group) / self._hopes[group]), hindered=False)
        while stale < _PATIENCE * len(hopeful) and self._deadline.left:
            if (before := sharing.earnings(self.embeddings)) >= enough:
                return
            self._move(self._chosen(hopeful), hindered=self._random.random() < 0.4)
            stale = 0 if sharing.earnings(self.embeddings) > before + COST_SLACK else stale + 1

    def _chosen(self, hopeful: list[int]) -> list[int]:
        """A group that earns less than it would alone, some that may be in its way, and some that were left out."""
        sharing, groups, draw = self._sharing, self._sharing.groups, self._random
        regrets = [self._hopes[group] - sharing.earnings(self.embeddings, groups[group]) for group in hopeful]
        [needy] = draw.choices(hopeful, [math.sqrt(max(regret, 0)) + COST_SLACK for regret in regrets])
        wanted = {node for m in groups[needy] for node in _hosts(self._alone[m].embedding) | _hosts(self.embeddings[m])}
        admitted = [group for group in hopeful if self.embeddings[groups[group][0]]]
        left_out = [group for group in hopeful if not self.embeddings[groups[group][0]]]
        rivals = [any(wanted & _hosts(self.embeddings[member]) for member in groups[group]) for group in admitted]
        weights = [_RIVAL_WEIGHT if rival else min(1, 8 / len(admitted)) for rival in rivals]
        others = draw.choices(admitted, weights, k=draw.randint(1, _MOST_MOVED)) if admitted else []
        others += draw.sample(left_out, min(len(left_out), 2))
        draw.shuffle(others)
        return list(dict.fromkeys([needy, *others]))

    def _move(self, order: list[int], *, hindered: bool) -> None:
        """Places the groups again in this order, and keeps the result unless it earns less.

        With `hindered`, the first group must do without a host that it had, which may leave the others more.
        """
        sharing, trial = self._sharing, list(self.embeddings)
        members = [member for group in order for member in sharing.groups[group]]
        shunned = None
        if hindered and (hosts := _hosts(trial[members[0]]) | _hosts(self._alone[members[0]].embedding)):
            shunned = self._random.choice(sorted(hosts))
        slack = sum(self._hopes[group] for group in order) - sharing.earnings(trial, members)
        for member in members:
            trial[member] = None
        for group in order:
            self._admit(trial, group, slack, shunned if group == order[0] else None)
            slack -= self._hopes[group] - sharing.earnings(trial, sharing.groups[group])
            if slack < -1e-6:
                return
        self.embeddings = trial

    def _admit(self, trial: list[Embedding | None], group: int, slack: float, shunned: int | None) -> None:
        """Admits the whole group or none of it, at no more than `slack` above its cost alone."""
        members = self._sharing.groups[group]
        spare = min(self._hopes[group], slack) + 1e-6
        for member in members:
            problem, least = self._sharing.problems[member], self._alone[member].lower_bound
            room = self._room(trial, member)
            if shunned is not None:
                room[[at[shunned] for at in problem.network.node_resources.values() if at[shunned] >= 0]] = 0
            problem = replace(problem, room=room, budget=least + spare, seed=self._random.randrange(8))
            outcome = solve_auto(problem, self._deadline.share(_ONE_SOLVE), thorough=False)
            if outcome.status != "found" or not outcome.embedding:
                for undone in members:
                    trial[undone] = None
                return
            trial[member] = outcome.embedding
            spare -= outcome.embedding.cost - least

    def _room(self, trial: Embeddings, member: int) -> Ints:
        """What the others leave for one problem."""
        room = self._sharing.problems[member].room.copy()
        for members, shared in zip(self._sharing.together, self._sharing.rooms, strict=True):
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
                usage(self._sharing.problems[member], embedding.instances, embedding.routes),
            )
        return self._usages[member][1]


def _hosts(embedding: Embedding | None) -> set[int]:
    return {node for _, node in embedding.instances} if embedding else set()
