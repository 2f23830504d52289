"""Files of upgrade options, checked against the network that they are for."""

from collections.abc import Collection, Iterator

from slicewright.model import limits
from slicewright.model.base import nearest, parse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.studies import UpgradeOption
from slicewright.model.topology import PODS, Topology

MOST_OPTIONS = 500


def parse_options(data: object, source: str) -> list[UpgradeOption]:
    """One option or a list of them, with distinct names."""
    if not isinstance(data, list | dict) or not data:
        fields = "a name, a price, a place and what to add"
        raise InputError(f"{source}: expected a list of options in JSON or YAML, each with {fields}")
    if len(data) > MOST_OPTIONS:
        raise InputError(f"{source}: has {len(data):,} options, and the limit is {MOST_OPTIONS}", code="limit_exceeded")
    options: dict[str, UpgradeOption] = {}
    faults: list[FieldError] = []
    for index, item in enumerate(data if isinstance(data, list) else [data]):
        try:
            option = parse(UpgradeOption, item, source, f"[{index}]")
        except InputError as error:
            faults += error.errors
            continue
        if option.name in options:
            faults.append(FieldError(f"[{index}].name", f"the name {option.name!r} is used twice"))
        options[option.name] = option
    if faults:
        raise InputError.at(source, faults[: limits.ERRORS])
    return list(options.values())


def check_options(options: list[UpgradeOption], topology: Topology, asked: Collection[str], source: str) -> None:
    """`asked` has the resources that the requests need, which may be new to the network."""
    faults = [
        FieldError(f"[{index}].{field}", message)
        for index, option in enumerate(options)
        for field, message in _faults(option, topology, asked)
    ]
    if faults:
        raise InputError.at(source, faults[: limits.ERRORS])


def _faults(option: UpgradeOption, topology: Topology, asked: Collection[str]) -> Iterator[tuple[str, str]]:
    nodes = {node.id: node for node in topology.nodes}
    named = {"node": option.node, "source": option.source, "target": option.target}
    if unknown := {field: name for field, name in named.items() if name and name not in nodes}:
        yield from ((field, f"unknown node {name!r}; {nearest(name, nodes)}") for field, name in unknown.items())
    elif option.node and option.resource:
        known = {*asked, *(resource for node in topology.nodes for resource in node.capacity)}
        if option.resource not in known:
            yield (
                "resource",
                f"no node has {option.resource!r}, and no request needs it; {nearest(option.resource, known)}",
            )
        elif option.resource == PODS and PODS not in nodes[option.node].capacity:
            yield "resource", f"{option.node!r} already takes any number of pods"
    elif option.source and option.source == option.target:
        if not nodes[option.source].loopback:
            yield "target", f"is the same as source, and the loopback of {option.source!r} is already unlimited"
    else:
        hops = {hop for link in topology.links for hop in link.directions()}
        if (option.source, option.target) in hops:
            if option.delay_ms is not None:
                yield "delay_ms", "is only for a new link, and this one exists"
        elif (option.target, option.source) in hops:
            yield "source", f"the link is directed, from {option.target!r} to {option.source!r}"
        elif option.delay_ms is None:
            yield "target", f"no link joins {option.source!r} to {option.target!r}; to build one, give its delay_ms"
