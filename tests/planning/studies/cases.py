"""Seeded purchases, in which most requests need a host and the links to it upgraded together."""

import itertools
import random

from slicewright.model.studies import UpgradeOption
from slicewright.model.topology import Topology
from slicewright.planning.options import Options
from slicewright.planning.simulation.state import State
from slicewright.planning.studies.choice import NOTHING
from slicewright.planning.studies.upgrades import UpgradeStudy, demands
from slicewright.slices.slice import Slice
from tests.harness import fixed, request


def served_from(gate, hosts, users, income):
    """The fields of a request for `users` cores on `hosts`, and as many Gbit/s from `gate`."""
    one = {"mean": 1, "std": 0}
    server = {"name": "server", "instance": {"cpu": 1}, "per_user": {"cpu": one}, "nodes": hosts}
    return {
        "income": income,
        "success_probability": 0.9,
        "users": fixed(users),
        "functions": [{"name": "gate", "nodes": [gate]}, server],
        "links": [{"source": "gate", "target": "server", "instance": 1, "per_user": one}],
    }


def purchase(seed, options, requests):
    """A study on a tree with two hubs, and a budget for a quarter to two thirds of its options."""
    rng = random.Random(seed)
    hosts = [f"host-{n}" for n in range(max((options - 2) // 2, 2))]
    nodes = [{"id": name} for name in ("gate", "hub-0", "hub-1")]
    nodes += [{"id": name, "capacity": {"cpu": rng.randint(1, 5)}} for name in hosts]
    links = [{"source": "gate", "target": f"hub-{n}", "bandwidth": rng.randint(2, 4) * len(hosts)} for n in (0, 1)]
    links += [
        {"source": f"hub-{n % 2}", "target": name, "bandwidth": rng.randint(1, 6)} for n, name in enumerate(hosts)
    ]
    places = [{"node": name, "resource": "cpu"} for name in hosts]
    places += [{"source": link["source"], "target": link["target"]} for link in links]
    places += rng.choices(places, k=max(options - len(places), 0))
    offered = [
        UpgradeOption(name=f"option-{n}", price=rng.randint(2, 20) * 10, add=rng.randint(4, 14), **place)
        for n, place in enumerate(places[:options])
    ]
    asked = []
    for n in range(requests):
        users = rng.randint(3, 8)
        fields = served_from("gate", rng.sample(hosts, rng.randint(1, 2)), users, users * rng.randint(20, 100))
        asked.append(Slice.asked(request(f"r{n}", **fields)))
    demand = demands(State(Topology(nodes=nodes, links=links), 1), (), asked, [1] * requests)
    study = UpgradeStudy(demand, frozenset(each.id for each in asked), offered, Options(), "first-come")
    return study, round(sum(each.price for each in offered) * rng.uniform(0.25, 0.66))


def best_gain(replay, prices, budget):
    """By trying every subset."""
    subsets = (each for size in range(len(prices) + 1) for each in itertools.combinations(range(len(prices)), size))
    affordable = (frozenset(each) for each in subsets if sum(prices[at] for at in each) <= budget)
    return max(replay(each).earnings for each in affordable) - replay(NOTHING).earnings
