"""Regional networks, and a check of plans with sites that shares no code with the planner."""

from collections import Counter, defaultdict
from itertools import pairwise

import networkx
import numpy as np
import pytest
from scipy import stats

from slicewright.model.templates import parse_request
from tests.planning.builders import link, longest_way, node, radio


def ring(hubs=4, cells=3, edge_cpu=100, hub_link=100, wireless=10):
    """The line edge-a, hub-0, …, edge-b, with cells on every hub. As a topology document."""
    edges = [node(f"edge-{name}", edge_cpu, 1, labels={"tier": "edge"}) for name in "ab"]
    line = ["edge-a", *(f"hub-{hub}" for hub in range(hubs)), "edge-b"]
    places = [(f"cell-{hub}-{cell}", f"hub-{hub}") for hub in range(hubs) for cell in range(cells)]
    return {
        "nodes": [
            *edges,
            *map(node, line[1:-1]),
            *(radio(name, wireless, labels={"tier": "radio"}) for name, _ in places),
        ],
        "links": [
            *(link(*hop, hub_link, delay_ms=1) for hop in pairwise(line)),
            *(link(hub, name, delay_ms=0.1) for name, hub in places),
        ],
    }


def mobile(users=600, delay=None, **fields):
    """The fields of a request with radio at every cell and a user plane at the edge."""
    load = {"mean": 0.01, "std": 0.003}
    return {
        "income": 1e6,
        "success_probability": 0.99,
        "user_correlation": 0,
        "users": {"distribution": "poisson", "mean": users} if isinstance(users, int) else users,
        "sites": {"node_labels": {"tier": "radio"}},
        "functions": [
            {"name": "ran", "instance": {"wireless": 0.02}, "per_user": {"wireless": load}},
            {"name": "upf", "instance": {"cpu": 0.1}, "per_user": {"cpu": load}, "node_labels": {"tier": "edge"}},
        ],
        "links": [{"source": "upf", "target": "ran", "instance": 0.02, "per_user": load, "max_delay_ms": delay}],
        **fields,
    }


def asked(*arguments, name="mvno", **fields):
    return parse_request({"id": name, **mobile(*arguments, **fields)})


def homes(plan, function="upf"):
    """For each site, the nodes that serve it."""
    found = defaultdict(set)
    for placement in plan.placements:
        for site in placement.sites if placement.function == function else ():
            found[site].add(placement.node)
    return found


def carrying(plan, site):
    """The placements and routes that carry a site."""
    return [each for each in (*plan.placements, *plan.routes) if site in each.sites]


def assert_joined_up(topology, request, plan):
    """Every served site reaches every function within the limits, and the plan fits and costs what it says."""
    nodes = {each.id: each for each in topology.nodes}
    links = {hop: each for each in topology.links for hop in each.directions()}
    functions, use, cost = {each.name: each for each in request.functions}, Counter(), 0
    for site in (site.node for site in plan.sites if site.served):
        hosts = defaultdict(Counter)
        for placement in plan.placements:
            hosts[placement.function][placement.node] += placement.sites.get(site, 0)
        assert hosts[request.functions[request.site_function].name][site] == 1
        assert all(hosts[name].total() == pytest.approx(1) for name in functions)
        if request.max_delay_ms is not None:
            own = {
                name: [each for each in getattr(plan, name) if site in each.sites] for name in ("placements", "routes")
            }
            assert longest_way(topology, request, plan.model_copy(update=own)) <= request.max_delay_ms + 1e-9
        for wanted in request.links:
            balance, graph = Counter(hosts[wanted.source]), networkx.DiGraph()
            balance.subtract(hosts[wanted.target])
            for route in plan.routes:
                if (route.source, route.target) == (wanted.source, wanted.target) and site in route.sites:
                    balance[route.path[0]] -= route.sites[site]
                    balance[route.path[-1]] += route.sites[site]
                    graph.add_weighted_edges_from((*hop, links[hop].delay_ms) for hop in pairwise(route.path))
            assert max(map(abs, balance.values())) < 1e-6
            if wanted.max_delay_ms is not None:
                assert networkx.dag_longest_path_length(graph) <= wanted.max_delay_ms + 1e-9
    for placement in plan.placements:
        host, function = nodes[placement.node], functions[placement.function]
        assert function.node_labels.items() <= host.labels.items() and not host.drained
        for kind, size in function.instance.items():
            use[host.id, kind] += size * placement.instances
            cost += size * placement.instances * host.unit_cost.get(kind, 1)
            assert use[host.id, kind] <= host.capacity[kind] + 1e-6
    rates = {(each.source, each.target): each.instance for each in request.links}
    for route in plan.routes:
        for hop in pairwise(route.path):
            use[hop] += (amount := route.units * rates[route.source, route.target])
            cost += amount * links[hop].unit_cost
            assert use[hop] <= links[hop].bandwidth + 1e-6 and not links[hop].drained
    cost += sum(nodes[name].fixed_cost for name in {p.node for p in plan.placements if functions[p.function].instance})
    assert plan.cost == pytest.approx(cost, abs=1e-5)
    assert 0 <= plan.cost_lower_bound <= plan.cost


def law(users):
    match users.distribution:
        case "poisson":
            return stats.poisson(users.mean)
        case "binomial":
            return stats.binom(users.n, users.p)
        case "fixed":
            return stats.rv_discrete(values=([users.count], [1]))
    return stats.rv_discrete(values=(users.counts, users.probabilities))


def draw_users(request, sites, draws, rng):
    if request.users:
        shares = np.array([(request.sites.shares or {}).get(site, 1) for site in sites], dtype=float)
        return rng.multinomial(law(request.users).rvs(size=draws, random_state=rng), shares / shares.sum())
    common = 1 if request.sites.correlation is None else request.sites.correlation
    scores = np.sqrt(common) * rng.normal(size=(draws, 1)) + np.sqrt(1 - common) * rng.normal(size=(draws, len(sites)))
    columns = []
    for site, column in zip(sites, stats.norm.cdf(scores).T, strict=True):
        each = law(request.sites.users[site])
        columns.append(np.searchsorted(each.cdf(np.arange(each.ppf(1 - 1e-12) + 1)), column))
    return np.column_stack(columns)


def assert_promise_kept(request, plan, draws=20_000):
    """Draws users and their demands, and counts how often each served site is short."""
    rng, sites, rho = np.random.default_rng(0), [site.node for site in plan.sites], request.user_correlation
    users = draw_users(request, sites, draws, rng)
    bookings = [
        (
            load,
            [
                (each.instances * function.instance[kind], each.sites)
                for each in plan.placements
                if each.function == function.name
            ],
        )
        for function in request.functions
        for kind, load in function.per_user.items()
    ] + [
        (
            wanted.per_user,
            [
                (each.units * wanted.instance, each.sites)
                for each in plan.routes
                if (each.source, each.target) == (wanted.source, wanted.target)
            ],
        )
        for wanted in request.links
        if wanted.per_user
    ]
    short = np.zeros(users.shape, dtype=bool)
    for load, booked in bookings:
        noise = np.sqrt(rho) * users * rng.normal(size=(draws, 1)) + np.sqrt((1 - rho) * users) * rng.normal(
            size=users.shape
        )
        demand = users * load.mean + noise * load.std
        for supply, carried in booked:
            fractions = np.array([carried.get(site, 0) for site in sites])
            short[np.ix_(demand @ fractions > supply + 1e-9, fractions > 0)] = True
    for site, misses in zip(plan.sites, (short & (users > 0)).sum(axis=0), strict=True):
        if site.served:
            assert site.success_probability >= plan.success_probability >= request.success_probability
            assert stats.binom.sf(misses - 1, draws, 1 - site.success_probability) > 1e-6, site
