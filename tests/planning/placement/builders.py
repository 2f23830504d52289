"""Placement problems, written out or drawn at random."""

import json
import math
from functools import cache
from itertools import combinations, pairwise

import numpy as np

from slicewright.model.booking import units_up
from slicewright.model.clock import ALWAYS, FOREVER
from slicewright.model.templates import BUILT_IN
from slicewright.model.topology import Topology
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.placement.problem import Problem
from slicewright.planning.sizing.chain import Chain, ChainFunction, ChainLink, NodeMinimum
from tests.support import EXAMPLES


def empty_network(topology):
    """The network and its room."""
    snapshot = Snapshot.empty(Topology.model_validate(topology), 0)
    return snapshot.network, snapshot.room(ALWAYS, FOREVER)


@cache
def example(name):
    return empty_network(json.loads((EXAMPLES / f"{name}.json").read_text()))


def function(network, count, size, *, on=None, minimums=(), name="f"):
    """`on` names the only nodes allowed; each quota is (node names, least)."""

    def mask(names):
        return np.isin(network.node_ids, list(names))

    most = count * mask(network.node_ids if on is None else on).astype(np.int64)
    sizes = {resource: units_up(amount) for resource, amount in size.items()}
    return ChainFunction(name, sizes, count, most, tuple(NodeMinimum(mask(nodes), least) for nodes, least in minimums))


def link(source, target, size, **options):
    return ChainLink(source, target, units_up(size), **options)


def template_chain(network, template, copies, max_delay_ms=None):
    request = BUILT_IN[template]
    functions = [function(network, copies, f["instance"], name=f["name"]) for f in request["functions"]]
    links = [link(i, i + 1, v["instance"], max_delay_ms=max_delay_ms) for i, v in enumerate(request["links"])]
    return Chain(tuple(functions), tuple(links))


def template_problem(topology, template, copies, **options):
    network, room = example(topology)
    return Problem(network, room, template_chain(network, template, copies), **options)


def random_topology(rng, size):
    """Varied prices, some of them zero, tight links and loopbacks, one-way links, transit nodes and islands."""

    def price(most):
        return round(rng.uniform(0, most), 2) if rng.random() < 0.85 else 0

    fixed = rng.choice([3, 20, 60])
    nodes = []
    for index in range(size):
        kinds = [kind for kind, chance in (("cpu", 0.9), ("memory", 0.85), ("gpu", 0.5)) if rng.random() < chance]
        node = {
            "id": f"n{index}",
            "capacity": {kind: rng.choice([1, 2, 3, 5, 8, 20]) for kind in kinds},
            "unit_cost": {kind: price(3) for kind in kinds},
            "fixed_cost": price(fixed),
        }
        if rng.random() < 0.7:
            node["loopback"] = {"bandwidth": rng.choice([0, 0.5, 2, 50, 50]), "unit_cost": price(4)}
        nodes.append(node)
    nodes[0]["capacity"] |= {"cpu": 3, "memory": 3, "gpu": 3}
    tree = {(rng.randrange(max(index - 6, 0), index), index) for index in range(1, size) if rng.random() < 0.95}
    extra = {pair for pair in combinations(range(size), 2) if rng.random() < 1.2 / size}
    links = [
        {
            "source": f"n{ends[0]}",
            "target": f"n{ends[1]}",
            "bandwidth": rng.choice([0.5, 1, 2, 5, 20, 20]),
            "unit_cost": price(3),
            "delay_ms": rng.choice([0, 0.5, 1, 1, 2.3, 4]),
            "directed": rng.random() < 0.15,
        }
        for pair in sorted(tree | extra)
        for ends in [rng.sample(pair, 2)]
    ]
    return {"nodes": nodes, "links": links}


def random_chain(rng, network, most_copies, most_functions=4):
    """In a row, branching, cyclic or unlinked; sometimes with unequal counts, labels, quotas or delay limits."""
    copies, size = rng.randint(1, most_copies), rng.randint(1, most_functions)
    split = rng.random() < 0.2
    counts = [copies * (rng.choice([1, 2]) if split else 1) for _ in range(size)]

    def some_nodes(chance):
        return [node for node in network.node_ids if rng.random() < chance]

    functions = [
        function(
            network,
            count,
            {
                kind: rng.choice([0.1, 0.25, 0.3, 0.7, 1])
                for kind in rng.sample(["cpu", "memory", "gpu"], rng.randint(1, 2))
            },
            on=some_nodes(0.6) if rng.random() < 0.2 else None,
            minimums=[(some_nodes(0.4), rng.randint(1, count)) for _ in range(rng.choice([0, 0, 0, 0, 0, 1, 2]))],
        )
        for count in counts
    ]
    if rng.random() < 0.5:
        pairs = list(pairwise(range(size)))
    else:
        pairs = [(s, t) for s in range(size) for t in range(size) if s != t and rng.random() < 0.35]
    links = [
        link(
            source,
            target,
            rng.choice([0.05, 0.2, 0.5]),
            max_delay_ms=rng.choice([0, 1, 2.5, 5]) if rng.random() < 0.25 else None,
            per_source=units // counts[source],
            per_target=units // counts[target],
        )
        for source, target in pairs
        for units in [math.lcm(counts[source], counts[target])]
    ]
    return Chain(tuple(functions), tuple(links))


def random_problem(rng, most_nodes=7, most_copies=4):
    network, room = empty_network(random_topology(rng, rng.randint(1, most_nodes)))
    return Problem(network, room, random_chain(rng, network, most_copies))
