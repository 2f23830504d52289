"""Finds which of a request's own limits prevents its placement: hosts, coverage or delay."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from slicewright.arrays import Ints, Mask
from slicewright.model.base import nearest
from slicewright.model.plan import Reason, Shortfall
from slicewright.model.topology import PODS
from slicewright.planning.admission.reasons.missing import missing
from slicewright.planning.capacity.geography import is_simple, nearest_outside
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.budget import slowest_way
from slicewright.planning.placement.delays import longest_delay
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding, Problem
from slicewright.planning.placement.shortfalls import capable, function_shortfall, in_words, place_key
from slicewright.planning.sizing.chain import Chain, ChainFunction
from slicewright.planning.sizing.hosts import HostLimit, host_limits
from slicewright.planning.sizing.sized_chain import SizedChain

_DELAY_PRECISION = 1e-3  # Relative.
_MEASURING = 0.25  # The share of the time left that finding the least delay may take.


class _Limit(NamedTuple):
    kind: HostLimit | Literal["coverage", "delay", "budget"]
    position: int  # Of its function or link.

    @property
    def field(self) -> str:
        return {
            "node_labels": f"functions[{self.position}].node_labels",
            "nodes": f"functions[{self.position}].nodes",
            "area": "area",
            "coverage": "coverage",
            "delay": f"links[{self.position}].max_delay_ms",
            "budget": "max_delay_ms",
        }[self.kind]


def impossible_limit(network: Network, sized: SizedChain, chain: Chain) -> Reason | None:
    """The reason if no suitable node has a required label, id or area, so that more capacity would not help."""
    for index, function in enumerate(chain.functions):
        hosts = capable(network, function)
        if not hosts.any():
            continue
        suitable = _any_with(function)
        for kind, allowed in host_limits(network, sized.request, sized.request.functions[index]).items():
            if not (hosts & allowed).any():
                limit = _Limit(kind, index)
                message = f"{suitable} {_wanted(sized, limit)}, so {function.name} can run nowhere."
                if kind == "nodes" and not function.size:
                    message = f"The endpoint {function.name} is nowhere in the network."
                return Reason(
                    code="constraints", message=message + _hint(network, sized, limit, hosts), limit=limit.field
                )
            hosts, suitable = hosts & allowed, f"{suitable} that {_wanted(sized, _Limit(kind, index))}"
        suitable = _any_with(function)
        for area, minimum in zip(sized.areas(), function.minimums, strict=False):
            if not (hosts & minimum.nodes).any():
                message = f"{suitable} that may run {function.name} lies in the area {area!r}."
                return Reason(code="constraints", message=message, limit="coverage")
    return None


def binding_limit(placer: Placer, sized: SizedChain, room: Ints) -> Reason | None:
    """The reason that names the limit to blame. None unless the chain fits once all its limits are removed.

    Limits are restored one at a time, and left out if the chain then no longer fits. Delay is restored last, so it
    gets the blame when it conflicts with a limit on hosts.
    """
    lifted = _limits(sized)
    if not lifted or not (embedding := placer.any_fit(_lift(placer.network, sized, lifted), room).embedding):
        return None
    for limit in list(lifted):
        others = [other for other in lifted if other != limit]
        if others and (found := placer.any_fit(_lift(placer.network, sized, others), room).embedding):
            lifted, embedding = others, found
    limit, *others = lifted
    shortfalls: list[Shortfall] = []
    if limit.kind in ("delay", "budget"):
        message = _delay(placer.share(_MEASURING), sized, room, limit, others, embedding)
    else:
        message, shortfalls = _place(placer.share(_MEASURING), sized, room, limit, others)
    if others:
        message += f" This assumes that it also gives up {', '.join(other.field for other in others)}."
    return Reason(code="constraints", message=message, limit=limit.field, shortfalls=tuple(shortfalls) or None)


def _any_with(function: ChainFunction) -> str:
    kinds = ", ".join(name for name in function.size if name != PODS)
    return f"No node with {kinds}" if kinds else "No node"


def _limits(sized: SizedChain) -> list[_Limit]:
    """Where an endpoint is, is what was ordered and no limit on it."""
    functions = [(index, function) for index, function in enumerate(sized.request.functions) if function.instance]
    coverage = sized.request.coverage
    return [
        *(_Limit("node_labels", index) for index, function in functions if function.node_labels),
        *(_Limit("nodes", index) for index, function in functions if function.nodes),
        *[_Limit("area", index) for index, function in functions if sized.request.area and function.is_radio][:1],
        *(
            _Limit("coverage", index)
            for index, function in functions
            if coverage and coverage.function == function.name
        ),
        *(_Limit("delay", index) for index, link in enumerate(sized.request.links) if link.max_delay_ms is not None),
        *[_Limit("budget", 0)] * (sized.request.max_delay_ms is not None),
    ]


def _lift(network: Network, sized: SizedChain, limits: Collection[_Limit], delay: float | None = None) -> Chain:
    """Without these limits. With a `delay`, the first is set to that instead."""
    functions, links, lifted = list(sized.request.functions), list(sized.request.links), dict[str, Any]()
    for index, (kind, position) in enumerate(limits):
        instead = None if index else delay
        if kind in ("node_labels", "nodes"):
            functions[position] = functions[position].model_copy(update={kind: None if kind == "nodes" else {}})
        elif kind == "delay":
            links[position] = links[position].model_copy(update={"max_delay_ms": instead})
        else:
            lifted["max_delay_ms" if kind == "budget" else kind] = instead
    part = sized.request.model_copy(update=lifted | {"functions": tuple(functions), "links": tuple(links)})
    return replace(sized, request=part).chain(network)


def _place(
    placer: Placer, sized: SizedChain, room: Ints, limit: _Limit, others: list[_Limit]
) -> tuple[str, list[Shortfall]]:
    chain = _lift(network := placer.network, sized, others)
    function = chain.functions[limit.position]
    if limit.kind != "coverage":
        where = {"nodes": "its nodes", "area": "the area"}.get(limit.kind) or f"nodes labelled {_labels(sized, limit)}"
        lead = f"It would fit if {function.name} were not confined to {where}"
    else:
        lead = f"It would fit without the coverage of {function.name}"
        hosts = capable(network, function) & (function.most > 0)
        for area, minimum in zip(sized.areas(), function.minimums, strict=True):
            if short := function_shortfall(network, room, function, hosts & minimum.nodes, minimum.least):
                found = [each for each in missing(placer, chain, room) if place_key(each)] or [short]
                return f"{lead}: in the area {area!r}, {in_words(found)}.", found
    if found := missing(placer, chain, room):
        return f"{lead}: {in_words(found)}.", found
    return f"{lead}: those nodes, or the links to them, lack the room.", []


def _delay(
    placer: Placer, sized: SizedChain, room: Ints, limit: _Limit, others: list[_Limit], embedding: Embedding
) -> str:
    """Searches for the lowest delay limit that can be met. The figure reported comes from a real placement."""
    problem = Problem(placer.network, room, _lift(placer.network, sized, others))
    if limit.kind == "budget":
        subject, asked = "The way through its chain", sized.request.max_delay_ms or 0.0
    else:
        link = sized.request.links[limit.position]
        subject, asked = f"Link {link.source} → {link.target}", link.max_delay_ms or 0.0

    def longest(found: Embedding) -> float:
        return (
            slowest_way(problem, found) if limit.kind == "budget" else longest_delay(problem, found, [limit.position])
        )

    low = asked
    met, just_below = longest(embedding), True
    while met - low > 2 * _DELAY_PRECISION * met and placer.deadline.left:
        # Alternate two probes: just below the best so far, which often ends the search, and bisection.
        probe = met * (1 - _DELAY_PRECISION) if just_below else (low + met) / 2
        found = placer.any_fit(_lift(placer.network, sized, [limit, *others], probe), room).embedding
        low, met = (low, min(longest(found), probe)) if found else (probe, met)
        just_below = not just_below
    return (
        f"{subject} cannot be routed within {asked:.6g} ms; "
        f"it would fit with {round(met, 9):.15g} ms, {max(met - asked, 0):.6g} ms more."
    )


def _labels(sized: SizedChain, limit: _Limit) -> str:
    return ", ".join(f"{name}={value}" for name, value in sized.request.functions[limit.position].node_labels.items())


def _wanted(sized: SizedChain, limit: _Limit) -> str:
    others = {"nodes": "is among its nodes", "area": "lies in the area"}
    return others.get(limit.kind) or f"has the labels {_labels(sized, limit)}"


def _hint(network: Network, sized: SizedChain, limit: _Limit, hosts: Mask) -> str:
    area, named = sized.request.area, sized.request.functions[limit.position].nodes
    if limit.kind == "area" and area:
        if not is_simple(area):
            return " The polygon crosses itself, or has no surface; list its corners in order."
        found = nearest_outside(network, area, hosts)
        return (
            f" The nearest is {found[0]}, about {round(found[1], 1):,g} km outside it."
            if found
            else " None has a position."
        )
    unknown = [name for name in named or () if name not in network.node_index] if limit.kind == "nodes" else []
    return f" There is no node {unknown[0]!r}; {nearest(unknown[0], network.node_ids)}" if unknown else ""
