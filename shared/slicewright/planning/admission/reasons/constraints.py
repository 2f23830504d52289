"""Finds which of a request's own limits prevents its placement: hosts, coverage or delay."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, Literal, NamedTuple

from slicewright.arrays import Ints, Mask
from slicewright.model.base import nearest
from slicewright.model.plan import Reason, Shortfall
from slicewright.planning.capacity.geography import is_simple, nearest_outside
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.embedding import path_delay
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding
from slicewright.planning.placement.shortfalls import capable, counted_shortfalls, function_shortfall, in_words
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.hosts import HostLimit, host_limits
from slicewright.planning.sizing.sized_chain import SizedChain

_DELAY_PRECISION = 1e-3  # Relative.
_MEASURING = 0.25  # The share of the time left that finding the least delay may take.


class _Limit(NamedTuple):
    kind: HostLimit | Literal["coverage", "delay"]
    position: int  # Of its function or link.

    @property
    def field(self) -> str:
        return {
            "node_labels": f"functions[{self.position}].node_labels",
            "nodes": f"functions[{self.position}].nodes",
            "area": "area",
            "coverage": "coverage",
            "delay": f"links[{self.position}].max_delay_ms",
        }[self.kind]


def without_delays(chain: Chain) -> Chain:
    return replace(chain, links=tuple(replace(link, max_delay_ms=None) for link in chain.links))


def impossible_limit(network: Network, sized: SizedChain, chain: Chain) -> Reason | None:
    """The reason if no suitable node has a required label, id or area, so that more capacity would not help."""
    for index, function in enumerate(chain.functions):
        hosts = capable(network, function)
        if not hosts.any():
            continue
        suitable = f"No node with {', '.join(function.size)}"
        for kind, allowed in host_limits(network, sized.request, sized.request.functions[index]).items():
            if not (hosts & allowed).any():
                limit = _Limit(kind, index)
                message = f"{suitable} {_wanted(sized, limit)}, so {function.name} can run nowhere."
                return Reason(
                    code="constraints", message=message + _hint(network, sized, limit, hosts), limit=limit.field
                )
            hosts, suitable = hosts & allowed, f"{suitable} that {_wanted(sized, _Limit(kind, index))}"
        suitable = f"No node with {', '.join(function.size)}"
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
    if limit.kind == "delay":
        message = _delay(placer.share(_MEASURING), sized, room, limit, others, embedding)
    else:
        message, shortfalls = _place(placer.network, sized, room, limit, others)
    if others:
        message += f" This assumes that it also gives up {', '.join(other.field for other in others)}."
    return Reason(code="constraints", message=message, limit=limit.field, shortfalls=tuple(shortfalls) or None)


def _limits(sized: SizedChain) -> list[_Limit]:
    functions, coverage = list(enumerate(sized.request.functions)), sized.request.coverage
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
    ]


def _lift(network: Network, sized: SizedChain, limits: Collection[_Limit]) -> Chain:
    functions, links, lifted = list(sized.request.functions), list(sized.request.links), dict[str, Any]()
    for kind, position in limits:
        if kind in ("node_labels", "nodes"):
            functions[position] = functions[position].model_copy(update={kind: None if kind == "nodes" else {}})
        elif kind == "delay":
            links[position] = links[position].model_copy(update={"max_delay_ms": None})
        else:
            lifted[kind] = None
    part = sized.request.model_copy(update=lifted | {"functions": tuple(functions), "links": tuple(links)})
    return replace(sized, request=part).chain(network)


def _place(
    network: Network, sized: SizedChain, room: Ints, limit: _Limit, others: list[_Limit]
) -> tuple[str, list[Shortfall]]:
    chain = _lift(network, sized, others)
    function = chain.functions[limit.position]
    if limit.kind != "coverage":
        where = {"nodes": "its nodes", "area": "the area"}.get(limit.kind) or f"nodes labelled {_labels(sized, limit)}"
        lead = f"It would fit if {function.name} were not confined to {where}"
    else:
        lead = f"It would fit without the coverage of {function.name}"
        hosts = capable(network, function) & (function.most > 0)
        for area, minimum in zip(sized.areas(), function.minimums, strict=True):
            if missing := function_shortfall(network, room, function, hosts & minimum.nodes, minimum.least):
                return f"{lead}: in the area {area!r}, {in_words([missing])}.", [missing]
    if found := counted_shortfalls(network, room, chain):
        return f"{lead}: {in_words(found)}.", found
    return f"{lead}: those nodes, or the links to them, lack the room.", []


def _delay(
    placer: Placer, sized: SizedChain, room: Ints, limit: _Limit, others: list[_Limit], embedding: Embedding
) -> str:
    """Searches for the lowest delay limit that can be met. The figure reported comes from a real placement."""
    chain, link = _lift(placer.network, sized, others), sized.request.links[limit.position]

    def longest(embedding: Embedding) -> float:
        return max(path_delay(placer.network, path) for index, path in embedding.routes if index == limit.position)

    asked = low = link.max_delay_ms or 0.0
    met, just_below = longest(embedding), True
    while met - low > 2 * _DELAY_PRECISION * met and placer.deadline.left:
        # Alternate two probes: just below the best so far, which often ends the search, and bisection.
        probe = met * (1 - _DELAY_PRECISION) if just_below else (low + met) / 2
        links = list(chain.links)
        links[limit.position] = replace(links[limit.position], max_delay_ms=probe)
        found = placer.any_fit(replace(chain, links=tuple(links)), room).embedding
        low, met = (low, min(longest(found), probe)) if found else (probe, met)
        just_below = not just_below
    return (
        f"Link {link.source} → {link.target} cannot be routed within {asked:.6g} ms; "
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
