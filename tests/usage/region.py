"""A region of cells, ten to a hub, and a slice with users in all of them. For tests and benchmarks."""

from slicewright.model.topology import Topology


def cells(count):
    return [f"cell-{n}" for n in range(count)]


def region(count):
    hubs, edges = -(-count // 10), -(-count // 100)
    nodes = [{"id": cell, "labels": {"tier": "radio"}, "capacity": {"wireless": 3}} for cell in cells(count)]
    nodes += [{"id": "core"}, *({"id": f"hub-{n}"} for n in range(hubs))]
    nodes += [{"id": f"edge-{n}", "capacity": {"cpu": 500}, "fixed_cost": 10} for n in range(edges)]
    ends = [(f"cell-{n}", f"hub-{n // 10}", 10) for n in range(count)]
    ends += [(f"hub-{n}", f"edge-{n // 10}", 25) for n in range(hubs)]
    ends += [(f"edge-{n}", "core", 400) for n in range(edges)]
    links = [{"source": source, "target": target, "bandwidth": rate, "unit_cost": 1} for source, target, rate in ends]
    return Topology.model_validate({"nodes": nodes, "links": links})


def mvno(count):
    load = {"mean": 0.002, "std": 0.0005}
    return {
        "income": 1e5,
        "success_probability": 0.99,
        "user_correlation": 0,
        "users": {"distribution": "poisson", "mean": 50 * count},
        "sites": {"node_labels": {"tier": "radio"}},
        "functions": [
            {"name": "ran", "instance": {"wireless": 0.004}, "per_user": {"wireless": load}},
            {"name": "upf", "instance": {"cpu": 0.5}, "per_user": {"cpu": {"mean": 0.005, "std": 0.001}}},
        ],
        "links": [
            {"source": "upf", "target": "ran", "instance": 0.004, "per_user": load},
            {"source": "ran", "target": "upf", "instance": 0.001, "per_user": {"mean": 0.0003, "std": 0.0001}},
        ],
    }
