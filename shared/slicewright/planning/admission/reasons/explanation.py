"""Explains why a chain does not fit: the reason's code, the limit or resource to blame, and how much is missing."""

from collections.abc import Collection
from dataclasses import replace

from slicewright.arrays import Ints
from slicewright.model.plan import Reason, ReasonCode
from slicewright.model.resource_names import likely_spelling
from slicewright.planning.admission.reasons.constraints import binding_limit, impossible_limit
from slicewright.planning.admission.reasons.missing import BANDWIDTH, ample, missing, totals, unpacked
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.placement.allocation import single_point
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Problem
from slicewright.planning.placement.shortfalls import in_words, place_key
from slicewright.planning.placement.survival.bounds import single_points
from slicewright.planning.placement.survival.losses import Protection, room_without
from slicewright.planning.placement.survival.placer import with_spares
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain

_CLOSURES_NAMED = 3
_MEASURING = 0.25  # The share of the time left for measuring the shortfall; a refusal should be quick.


def explain(placer: Placer, protection: Protection | None, sized: SizedChain, room: Ints, unreserved: Ints) -> Reason:
    """The reason why `sized` does not fit `room`. It is `no_capacity` unless a more specific cause is proved."""
    chain = sized.chain(placer.network)
    if reason := impossible_limit(placer.network, sized, chain):
        return reason
    # The reserve is to blame only if the spares would fit without it too.
    reserved = (room != unreserved).any() and with_spares(placer, protection).any_fit(chain, unreserved).embedding
    if protection and (plain := placer.any_fit(chain, room).embedding):
        return _unprotectable(placer, protection, sized, room, plain, reserved=bool(reserved))
    if reserved:
        lead = "It would fit but for the reserve kept for background load"
        return _short("background_protection", lead, placer, sized, room)
    if _disconnected(placer, chain.within([None] * len(chain.links)), room):
        message = "Nodes have room for every function, but no path of links joins those that must exchange traffic."
        return Reason(code="constraints", message=message, limit="links")
    reason = binding_limit(placer, sized, room)
    if not reason and chain.delay_limits():  # One that no amount of room would meet comes before any shortage.
        plenty = ample(placer.network, chain, room, totals(chain))
        reason = binding_limit(placer, sized, plenty) if placer.any_fit(chain, plenty).status == "infeasible" else None
    return reason or _short("no_capacity", "Not enough room", placer, sized, room)


def beside_closures(snapshot: Snapshot, interval: tuple[int, int], reason: Reason, wanted: Collection[int]) -> Reason:
    """Says first what drains or closes the `wanted` resources and those that are short, since they may look free."""
    network, start = snapshot.network, max(interval[0], snapshot.now)
    keys = [*filter(None, map(place_key, reason.shortfalls or ())), *(network.keys[each] for each in wanted)]
    drains = dict.fromkeys(network.out_of_service(key) for key in keys if network.drained[network.index[key]])
    windows = network.windows.causes(keys, start, interval[1])
    notes = closure_note("Now", [*drains]) + closure_note("During its time", windows)
    closed = {
        key for key in keys if network.drained[network.index[key]] or network.windows.causes([key], start, interval[1])
    }
    shortfalls = reason.shortfalls and tuple(
        each.model_copy(update={"out_of_service": place_key(each) in closed or None}) for each in reason.shortfalls
    )
    marks = {"shortfalls": shortfalls, "out_of_service": bool(wanted) or None}
    return reason.model_copy(update={"message": f"{notes} {reason.message}".lstrip(), **marks})


def closure_note(lead: str, causes: list[str]) -> str:
    if len(causes) > _CLOSURES_NAMED + 1:
        causes = [*causes[:_CLOSURES_NAMED], f"so it is with {len(causes) - _CLOSURES_NAMED} more"]
    return f" {lead}, {', and '.join(causes)}." if causes else ""


def _disconnected(placer: Placer, chain: Chain, room: Ints) -> bool:
    return (
        placer.any_fit(replace(chain, links=()), room).status == "found"
        and placer.any_fit(chain, ample(placer.network, chain, room, totals(chain))).status == "infeasible"
    )


def _short(code: ReasonCode, lead: str, placer: Placer, sized: SizedChain, room: Ints) -> Reason:
    network = placer.network
    if found := missing(placer.share(_MEASURING), sized.chain(network), room):
        unknown = sorted({item.resource for item in found} - {BANDWIDTH, *network.node_resources})
        if spelled := {name: other for name in unknown if (other := likely_spelling(name, network.node_resources))}:
            asked, offered = (" and ".join(map(repr, names)) for names in (spelled, spelled.values()))
            message = f"No node has {' or '.join(unknown)}, but some have {offered}. If that means {asked}, "
            message += "spell it alike in the topology and the request."
            return Reason(code=code, message=message, shortfalls=tuple(found))
        note = f" No node has {' or '.join(unknown)}." if unknown else ""
        return Reason(code=code, message=f"{lead}: {in_words(found)}.{note}", shortfalls=tuple(found))
    most, found = unpacked(placer.share(_MEASURING), sized, room)
    message = f"{lead}: at most {most} of its {sized.size.copies} copies can be placed and joined up"
    return Reason(code=code, message=f"{message}; {in_words(found)}.", shortfalls=tuple(found))


def _unprotectable(
    placer: Placer, protection: Protection, sized: SizedChain, room: Ints, plain: Embedding, *, reserved: bool
) -> Reason:
    """Why a chain that fits without spares (as `plain`) cannot be placed so that it survives a loss."""
    network, survives, lacking = placer.network, protection.survives, []
    problem = Problem(network, room, chain := sized.chain(network))
    cause, advice = f"there is not enough room for the spare copies that the loss of any {survives} calls for", ""
    if loss := next(single_points(placer, problem, protection, [plain]), None):
        lacking = missing(placer.share(_MEASURING), chain, room, [loss])
        cause = f"{single_point(network, loss).label} is a single point of failure: without it, "
        cause += in_words(lacking) if lacking else "its functions cannot be placed and joined up within its limits"
        if placer.any_fit(chain, room_without(network, network.capacity, [loss])).status == "infeasible":
            advice = " No plan could survive that loss; allow_single_points leaves out such losses."
    if reserved:
        message = f"It would fit but for the reserve kept for background load. With that reserve, {cause}."
        return Reason(code="background_protection", message=message, shortfalls=tuple(lacking) or None)
    message = f"It would fit if it did not have to survive the loss of a {survives}, but {cause}.{advice}"
    return Reason(code="constraints", message=message, limit="survives", shortfalls=tuple(lacking) or None)
