"""Random networks, and a count of whole chains after each loss that shares no code with the planner."""

import random
from itertools import combinations, pairwise

import networkx as nx

from tests.planning.builders import link, network, node, radio


def mesh(seed, size=7, extra=4):
    """A ring with chords. Cores and radios mostly lie on different nodes, and some nodes only forward."""
    draw = random.Random(seed)
    kinds = [("cpu",), ("wireless",)] * 2 + draw.choices([("cpu",), ("wireless",), ("cpu", "wireless"), ()], k=size - 4)
    draw.shuffle(kinds)
    nodes = [
        node(f"n{i}", capacity={name: draw.randint(2, 8) for name in kind}, fixed=draw.choice([0, 1, 8]))
        for i, kind in enumerate(kinds)
    ]
    pairs = {*pairwise(range(size)), (0, size - 1), *draw.sample(list(combinations(range(size), 2)), extra)}
    links = [
        link(f"n{a}", f"n{b}", draw.randint(2, 9), unit_cost=draw.randint(1, 5), delay_ms=draw.randint(1, 3))
        for a, b in sorted(pairs)
    ]
    return network(*nodes, links=links)


def trap(survives, bystanders=0):
    """The cheapest way from a core to a radio runs over a and b, and leaves no second way."""
    s, t = ("s2", "t2") if survives == "node" else ("s", "t")
    nodes = [*(node(name, 4) for name in {"s": 0, s: 0}), *(radio(name) for name in {"t": 0, t: 0})]
    links = [link("s", "a"), link("a", "b"), link("b", "t"), link(s, "b", unit_cost=5), link("a", t, unit_cost=5)]
    others = [f"x{i}" for i in range(bystanders)]
    return network(*nodes, *map(node, ["a", "b", *others]), links=links + [link("a", name) for name in others])


def with_ducts(snapshot, seed):
    """The same network with two risk groups, each of two or three links and perhaps a node."""
    draw, document = random.Random(seed), snapshot.network.topology.document()
    for name in ("duct", "power"):
        for member in draw.sample(document["links"], draw.randint(2, 3)) + draw.sample(
            document["nodes"], draw.randint(0, 1)
        ):
            member["risk_groups"] = [*member.get("risk_groups", ()), name]
    return network(*document["nodes"], links=document["links"])


def losses(topology, survives):
    """By the way that a plan would list it: the nodes, and the ends of the links, that each loss takes."""
    found = {}
    for each in (*topology.nodes, *topology.links):
        place = frozenset([each.id] if each in topology.nodes else [each.source, each.target])
        for name in [place] * (survives == "node" or len(place) == 2) + list(each.risk_groups or ()):
            found.setdefault(name, set()).add(place)
    return found


def listed(allocation):
    points = allocation.single_points or ()
    return {each.risk_group or frozenset(filter(None, (each.node, each.source, each.target))) for each in points}


def whole_chains(request, allocation, lost=frozenset()):
    """A maximum flow through a linear chain's instances and routes. With single points, routes may join up."""
    graph, names = nx.DiGraph(), [function.name for function in request.functions]
    graph.add_nodes_from(["in", "out"])
    for each in allocation.placements:
        if frozenset([each.node]) not in lost:
            graph.add_edge((each.function, each.node, 0), (each.function, each.node, 1), capacity=each.instances)
            if each.function == names[0]:
                graph.add_edge("in", (each.function, each.node, 0))
            if each.function == names[-1]:
                graph.add_edge((each.function, each.node, 1), "out")
    for route in allocation.routes:
        forward = names.index(route.source) < names.index(route.target)
        if forward and {*(frozenset([name]) for name in route.path), *map(frozenset, pairwise(route.path))}.isdisjoint(
            lost
        ):
            graph.add_edge((route.source, route.path[0], 1), (route, 0))
            graph.add_edge((route, 0), (route, 1), capacity=route.units)
            graph.add_edge((route, 1), (route.target, route.path[-1], 0))
            if allocation.single_points:
                graph.add_edges_from(
                    [((route, 1), (route.source, route.path[-1])), ((route.source, route.path[0]), (route, 0))]
                )
    return nx.maximum_flow_value(graph, "in", "out")


def fewest_left(topology, request, allocation):
    cases = (lost for name, lost in losses(topology, request.survives).items() if name not in listed(allocation))
    return min(whole_chains(request, allocation, lost) for lost in (frozenset(), *cases))


def assert_survives(topology, request, plan, needed):
    """`needed` copies, or so many in each period, are left after any one loss that the plan does not list."""
    each = needed if isinstance(needed, list) else [needed]
    assert plan.status == "accepted" and not plan.unprotected, plan.reason
    for allocation, least in zip(plan.allocations(), each, strict=True):
        assert whole_chains(request, allocation) >= allocation.copies
        assert fewest_left(topology, request, allocation) >= least
