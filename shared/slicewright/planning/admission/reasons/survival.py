"""Why a chain that fits cannot be made to survive a loss."""

from slicewright.arrays import Ints
from slicewright.model.plan import Reason
from slicewright.model.request import Survives
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Problem
from slicewright.planning.placement.shortfalls import counted_shortfalls, in_words
from slicewright.planning.placement.survival.bounds import single_point
from slicewright.planning.placement.survival.losses import loss_label, room_without
from slicewright.planning.placement.survival.placer import without_spares


def exposed(placer: Placer, problem: Problem, survives: Survives, plain: Embedding, unreserved: Ints) -> Reason:
    """`plain` solves the problem, and it is proved that nothing which survives does."""
    network, chain = problem.network, problem.chain
    loss, _ = single_point(without_spares(placer), problem, survives, plain)
    lacking = counted_shortfalls(network, room_without(network, problem.room, [loss]), chain) if loss else []
    if loss:
        label = loss_label(network, loss)
        cause = f"{label} is a single point of failure: without it, "
        cause += in_words(lacking) if lacking else "its functions cannot be placed and joined up within its limits"
    else:
        cause = f"there is not enough room for the spare copies that the loss of any {survives} calls for"
    if (unreserved != problem.room).any() and placer.any_fit(chain, unreserved).embedding:
        message = f"It would fit but for the reserve kept for background load. With that reserve, {cause}."
        return Reason(code="background_protection", message=message, shortfalls=tuple(lacking) or None)
    message = f"It would fit if it did not have to survive the loss of a {survives}, but {cause}."
    return Reason(code="constraints", message=message, limit="survives", shortfalls=tuple(lacking) or None)
