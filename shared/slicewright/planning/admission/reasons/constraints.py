"""Which of a request's own limits stops it: labels, coverage or delay."""

from collections.abc import Collection
from dataclasses import replace
from typing import Literal, NamedTuple

from slicewright.arrays import Ints
from slicewright.model.plan import Reason, Shortfall
from slicewright.planning.capacity.network import Network
from slicewright.planning.placement.embedding import path_delay
from slicewright.planning.placement.placer import Placer
from slicewright.planning.placement.problem import Embedding
from slicewright.planning.placement.shortfalls import capable, counted_shortfalls, function_shortfall, in_words
from slicewright.planning.sizing.chain import Chain
from slicewright.planning.sizing.sized_chain import SizedChain

_DELAY_PRECISION = 1e-3  # Relative.
_MEASURING = 0.25  # The share of the time left that finding the least delay may take.


class _Limit(NamedTuple):
    kind: Literal["labels", "coverage", "delay"]
    position: int  # Of its function or link.

    @property
    def field(self) -> str:
        return {
            "labels": f"functions[{self.position}].node_labels",
            "coverage": "coverage",
            "delay": f"links[{self.position}].max_delay_ms",
        }[self.kind]


def without_delays(chain: Chain) -> Chain:
    return replace(chain, links=tuple(replace(link, max_delay_ms=None) for link in chain.links))


def impossible_limit(network: Network, sized: SizedChain, chain: Chain) -> Reason | None:
    """A label or an area that no suitable node has, so that no amount of room would help."""
    for index, function in enumerate(chain.functions):
        hosts = capable(network, function)
        if not hosts.any():
            continue
        suitable = f"No node with {', '.join(function.size)}"
        if not (hosts := hosts & (function.most > 0)).any():
            message = f"{suitable} has the labels {_labels(sized, index)}, so {function.name} can run nowhere."
            return Reason(code="constraints", message=message, limit=_Limit("labels", index).field)
        for area, minimum in zip(sized.areas(), function.minimums, strict=False):
            if not (hosts & minimum.nodes).any():
                message = f"{suitable} that may run {function.name} lies in the area {area!r}."
                return Reason(code="constraints", message=message, limit="coverage")
    return None


def binding_limit(placer: Placer, sized: SizedChain, room: Ints) -> Reason | None:
    """The limit to blame, when the chain is shown to fit without its limits.

    They are put back one at a time, and those that break the fit stay out. Delay comes last, so that it is blamed
    when it conflicts with a place.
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
    functions, coverage = list(enumerate(sized.part.functions)), sized.part.coverage
    return [
        *(_Limit("labels", index) for index, function in functions if function.node_labels),
        *(
            _Limit("coverage", index)
            for index, function in functions
            if coverage and coverage.function == function.name
        ),
        *(_Limit("delay", index) for index, link in enumerate(sized.part.links) if link.max_delay_ms is not None),
    ]


def _lift(network: Network, sized: SizedChain, limits: Collection[_Limit]) -> Chain:
    functions, links, coverage = list(sized.part.functions), list(sized.part.links), sized.part.coverage
    for kind, position in limits:
        if kind == "labels":
            functions[position] = functions[position].model_copy(update={"node_labels": {}})
        elif kind == "delay":
            links[position] = links[position].model_copy(update={"max_delay_ms": None})
        else:
            coverage = None
    part = sized.part.model_copy(update={"functions": tuple(functions), "links": tuple(links), "coverage": coverage})
    return replace(sized, part=part).chain(network)


def _place(
    network: Network, sized: SizedChain, room: Ints, limit: _Limit, others: list[_Limit]
) -> tuple[str, list[Shortfall]]:
    chain = _lift(network, sized, others)
    function = chain.functions[limit.position]
    if limit.kind == "labels":
        lead = f"It would fit if {function.name} were not confined to nodes labelled {_labels(sized, limit.position)}"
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
    """Searches for the least limit that can be met. The figure given always comes from a real embedding."""
    chain, link = _lift(placer.network, sized, others), sized.part.links[limit.position]

    def longest(embedding: Embedding) -> float:
        return max(path_delay(placer.network, path) for index, path in embedding.routes if index == limit.position)

    asked = low = link.max_delay_ms or 0.0
    met, just_below = longest(embedding), True
    while met - low > 2 * _DELAY_PRECISION * met and placer.deadline.left:
        # Delays take few values, so a probe just below the best often ends the search; halving bounds it.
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


def _labels(sized: SizedChain, function: int) -> str:
    return ", ".join(f"{name}={value}" for name, value in sized.part.functions[function].node_labels.items())
