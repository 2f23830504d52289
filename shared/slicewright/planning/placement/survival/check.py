"""The integer check of survival: whatever is lost, what is left holds a valid embedding of the chain."""

import math
from dataclasses import replace

from slicewright.planning.placement.deadline import Deadline
from slicewright.planning.placement.delays import is_late
from slicewright.planning.placement.embedding import is_valid, overdrawn, usage
from slicewright.planning.placement.problem import Embedding, Problem
from slicewright.planning.placement.survival.losses import Amounts, Protection
from slicewright.planning.placement.survival.model import Model


def copies_in(problem: Problem, embedding: Embedding) -> int:
    chain = problem.chain
    first = sum(count for (function, _), count in embedding.instances.items() if function == 0)
    return first * chain.copies // chain.functions[0].count


def is_enough(problem: Problem, embedding: Embedding) -> bool:
    """`is_valid`, for an embedding that may have more copies than the chain."""
    copies = copies_in(problem, embedding)
    return copies >= problem.chain.copies and is_valid(replace(problem, chain=problem.chain.at(copies)), embedding)


def whole_copies(problem: Problem, amounts: Amounts, least: int) -> Embedding | None:
    """The most whole copies that can be made of `amounts` within the room, if that is at least `least`."""
    chain = problem.chain
    first = sum(count for item, count in amounts.items() if item[:2] == ("instance", 0))
    if (most := first * chain.copies // chain.functions[0].count) < least:
        return None
    model = Model(problem, Deadline(math.inf))
    model.join(columns := model.booked(amounts, paid=False), chain, least, most, gain=1)
    return model.embedding(columns) if model.solve()[0] else None


def outlasts(problem: Problem, embedding: Embedding, protection: Protection) -> bool:
    """Whether the embedding is valid, and has the chain's copies left after any one loss."""
    if embedding.single_points:
        used = usage(problem, embedding.instances, embedding.routes)
        if is_late(problem, embedding) or overdrawn(problem.network, used, problem.room):
            return False
    elif not is_enough(problem, embedding):
        return False
    amounts = protection.amounts(embedding)
    open_cases = protection.casualties(amounts) or [frozenset()] * bool(embedding.single_points)
    while open_cases:
        rest = {item: amount for item, amount in amounts.items() if item not in open_cases[0]}
        left = whole_copies(problem, rest, problem.chain.copies)
        if not (left and is_enough(problem, left)):
            return False
        running = protection.amounts(left)
        if any(amount > rest.get(item, 0) for item, amount in running.items()):
            return False
        open_cases = [lost for lost in open_cases if not lost.isdisjoint(running)]
    return True
