"""The best embedding so far, and how much better another must be to be worth the search."""

import math

import numpy as np

from slicewright.arrays import Ints
from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.embedding import is_valid
from slicewright.planning.placement.problem import COST_SLACK, Embedding, Problem
from slicewright.planning.placement.tuning import TUNING


class Incumbent:
    """The best embedding found. Effort is counted in steps of about 1 ms, not timed, so results are repeatable."""

    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem, self.deadline = problem, deadline
        self.embedding: Embedding | None = None
        self.effort = 0.0

    @property
    def cost(self) -> float:
        return self.embedding.cost if self.embedding else math.inf

    @property
    def hosts(self) -> Ints:
        return np.unique(
            np.array([node for _, node in self.embedding.instances] if self.embedding else [], dtype=np.int64)
        )

    @property
    def affordable(self) -> bool:
        return self.embedding is not None and self.cost <= self.problem.budget + COST_SLACK

    @property
    def tolerance(self) -> float:
        return max(gap for effort, gap in TUNING.gap_by_effort if effort <= self.effort)

    @property
    def cutoff(self) -> float:
        """The cost to beat: the search skips anything whose lower bound reaches it."""
        if not self.affordable:
            return self.problem.budget + 2 * COST_SLACK * max(abs(self.problem.budget), 1)
        if self.problem.first_fit:
            return -math.inf
        return self.cost * (1 - self.tolerance)

    def offer(self, embedding: Embedding | None) -> None:
        if embedding and embedding.cost < self.cost - COST_SLACK and is_valid(self.problem, embedding):
            self.embedding = embedding

    def spend(self, effort: float) -> None:
        self.effort += effort
        self.deadline.check()
