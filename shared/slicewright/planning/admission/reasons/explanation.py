"""Explains why a chain does not fit: the reason's code, the limit or resource to blame, and how much is missing."""

from bisect import bisect_left
from collections import Counter
from dataclasses import replace

import numpy as np

from slicewright.arrays import Ints
from slicewright.model.plan import Reason, ReasonCode, Shortfall
from slicewright.model.request import Survives
from slicewright.model.resource_names import likely_spelling
from slicewright.planning.admission.reasons.constraints import binding_limit, impossible_limit, without_delays
from slicewright.planning.capacity.network import UNLIMITED, Network
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Problem
from slicewright.planning.placement.shortfalls import counted_shortfalls, in_words, node_totals, shortfall
from slicewright.planning.placement.survival.bounds import single_point
from slicewright.planning.placement.survival.losses import loss_label, room_without
from slicewright.planning.placement.survival.placer import without_spares
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain

_BANDWIDTH = "bandwidth"
_WINDOWS_NAMED = 3
_MEASURING = 0.1  # The share of the time left for measuring the shortfall; a refusal should be quick.


def explain(placer: Placer, sized: SizedChain, room: Ints, unreserved: Ints) -> Reason:
    """The reason why `sized` does not fit `room`. It is `no_capacity` unless a more specific cause is proved."""
    chain = sized.chain(placer.network)
    if reason := impossible_limit(placer.network, sized, chain):
        return reason
    if survives := sized.request.survives:
        plain = without_spares(placer).any_fit(chain, room)
        if plain.embedding:
            return _unprotectable(placer, Problem(placer.network, room, chain), survives, plain.embedding, unreserved)
        # The reserve is to blame only if the spares would fit without it too.
        unreserved = unreserved if placer.any_fit(chain, unreserved).embedding else room
        placer = without_spares(placer)
    if not np.array_equal(room, unreserved) and placer.any_fit(chain, unreserved).embedding:
        lead = "It would fit but for the reserve kept for background load"
        return _short("background_protection", lead, placer, sized, room)
    if _disconnected(placer, without_delays(chain), room):
        message = "Nodes have room for every function, but no path of links joins those that must exchange traffic."
        return Reason(code="constraints", message=message, limit="links")
    return binding_limit(placer, sized, room) or _short("no_capacity", "Not enough room", placer, sized, room)


def beside_maintenance(snapshot: Snapshot, sized: SizedChain, reason: Reason) -> Reason:
    """Adds the maintenance windows during the booking to the message, since that capacity may look free today."""
    windows = snapshot.network.windows
    if not (causes := windows.causes(max(sized.interval[0], snapshot.now), sized.interval[1])):
        return reason
    more = (
        [f"so do {len(causes) - _WINDOWS_NAMED} more"] if len(causes) > _WINDOWS_NAMED + 1 else causes[_WINDOWS_NAMED:]
    )
    named = ", and ".join(causes[:_WINDOWS_NAMED] + more)
    return reason.model_copy(update={"message": f"{reason.message} During its time, {named}."})


def _disconnected(placer: Placer, chain: Chain, room: Ints) -> bool:
    return (
        placer.any_fit(replace(chain, links=()), room).status == "found"
        and placer.any_fit(chain, _ample(placer.network, chain, room, _BANDWIDTH)).status == "infeasible"
    )


def _short(code: ReasonCode, lead: str, placer: Placer, sized: SizedChain, room: Ints) -> Reason:
    network = placer.network
    if found := counted_shortfalls(network, room, sized.chain(network)):
        unknown = sorted({item.resource for item in found} - network.node_resources.keys())
        if spelled := {name: other for name in unknown if (other := likely_spelling(name, network.node_resources))}:
            asked, offered = (" and ".join(map(repr, names)) for names in (spelled, spelled.values()))
            message = f"No node has {' or '.join(unknown)}, but some have {offered}. If that means {asked}, "
            message += "spell it alike in the topology and the request."
            return Reason(code=code, message=message, shortfalls=tuple(found))
        note = f" No node has {' or '.join(unknown)}." if unknown else ""
        return Reason(code=code, message=f"{lead}: {in_words(found)}.{note}", shortfalls=tuple(found))
    most, found = _packed_shortfall(placer.share(_MEASURING), sized, room)
    message = f"{lead}: at most {most} of its {sized.size.copies} copies can be placed and joined up"
    return Reason(code=code, message=f"{message}; {in_words(found)}.", shortfalls=tuple(found))


def _packed_shortfall(placer: Placer, sized: SizedChain, room: Ints) -> tuple[int, list[Shortfall]]:
    """How many copies fit, and which resource stops one more. For when the totals suffice but no placement does."""
    network = placer.network

    def chain(copies: int) -> Chain:
        return sized.at(copies).chain(network)

    def too_many(copies: int) -> bool:
        return placer.any_fit(chain(copies), room).status == "infeasible"

    most = bisect_left(range(1, sized.size.copies), True, key=too_many)
    needed, available, next_size = _totals(sized.chain(network)), _totals(chain(most)), chain(most + 1)
    # When no single resource would help, or time runs out, the likeliest one is named.
    names = sorted(needed, key=lambda name: -_strain(network, room, name, needed[name]))
    helpful = (name for name in names if placer.any_fit(next_size, _ample(network, next_size, room, name)).embedding)
    name = next(helpful, names[0])
    return most, [shortfall(name, needed[name], min(available[name], needed[name] * most // sized.size.copies))]


def _totals(chain: Chain) -> Counter[str]:
    """What the chain takes of each resource, with bandwidth counted once from end to end."""
    totals = node_totals(chain)
    for link in chain.links:
        totals[_BANDWIDTH] += link.size * chain.units(link)
    return totals


def _resources(network: Network, name: str) -> Ints:
    """The resources of this name that are in service."""
    resources = network.node_resources.get(name, np.zeros(0, dtype=np.int64))
    if name == _BANDWIDTH:
        resources = np.concatenate([resources, network.arc_resource, network.loopback])
    return resources[(resources >= 0) & ~network.drained[resources]]


def _strain(network: Network, room: Ints, name: str, needed: int) -> float:
    resources = _resources(network, name)
    return needed / (1 + float(room[resources[network.limited[resources]]].sum(dtype=np.float64)))


def _ample(network: Network, chain: Chain, room: Ints, name: str) -> Ints:
    """`room` with as much of one resource as the chain could ever take, wherever that resource exists."""
    resources, ample = _resources(network, name), room.copy()
    ample[resources] = np.maximum(room[resources], min(_totals(chain)[name], UNLIMITED))
    return ample


def _unprotectable(placer: Placer, problem: Problem, survives: Survives, plain: Embedding, unreserved: Ints) -> Reason:
    """Why a chain that fits without spares (as `plain`) cannot be placed so that it survives a loss."""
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
