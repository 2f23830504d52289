"""The demo's network and its first tenant. `examples/region.yaml` and `examples/mvno.yaml` hold the same."""

import cmath
import math
import random
from itertools import pairwise
from typing import Any

from slicewright.model.topology import Topology

_DISTRICTS = ("east", "north", "west", "south")
_HUBS, _CELLS = 3, 4  # In a district's ring, and at a hub.
_LATITUDE, _LONGITUDE, _KM_IN_A_DEGREE = 47.0, 2.5, 111.2

MVNO: dict[str, Any] = {
    "id": "mvno",
    "description": "A virtual operator's subscribers, in every cell of the region.",
    "income": 1500,
    "success_probability": 0.999,
    "users": {"distribution": "poisson", "mean": 4800},
    "sites": {"node_labels": {"tier": "radio"}},
    "functions": [
        {
            "name": "gateway",
            "instance": {"cpu": 1, "memory": 2},
            "per_user": {"cpu": {"mean": 0.001, "std": 0.0005}},
            "node_labels": {"tier": "core"},
        },
        {
            "name": "upf",
            "instance": {"cpu": 0.5, "memory": 1},
            "per_user": {"cpu": {"mean": 0.002, "std": 0.001}},
            "node_labels": {"tier": "edge"},
        },
        {
            "name": "radio",
            "instance": {"cpu": 0.02, "wireless": 0.02},
            "per_user": {"wireless": {"mean": 0.002, "std": 0.002}},
        },
    ],
    "links": [
        {"source": "gateway", "target": "upf", "instance": 0.1, "per_user": {"mean": 0.002, "std": 0.002}},
        {
            "source": "upf",
            "target": "radio",
            "instance": 0.02,
            "per_user": {"mean": 0.002, "std": 0.002},
            "max_delay_ms": 2,
        },
    ],
}


def region() -> Topology:
    """A core and four districts. Each has an edge site, a ring of hubs through it, and cells around the hubs."""
    chance = random.Random(1)
    nodes = [_node("core", 0, {"tier": "core"}, capacity={"cpu": 128, "memory": 512}, fixed_cost=20)]
    links = []

    def near(origin: complex, km: float, angle: float) -> complex:
        return origin + cmath.rect(km * (0.88 + 0.24 * chance.random()), angle + 0.2 * (chance.random() - 0.5))

    for quarter, district in enumerate(_DISTRICTS):
        outward, edge, labels = quarter * math.pi / 2, f"{district}-edge", {"district": district}
        at_edge, hubs = near(0, 10, outward), [f"{district}-hub-{number + 1}" for number in range(_HUBS)]
        nodes.append(_node(edge, at_edge, {"tier": "edge"} | labels, capacity={"cpu": 24, "memory": 64}, fixed_cost=30))
        links.append(_link("core", edge, 100, 2))
        links += [_link(*ends, 25, 0.4) for ends in pairwise([edge, *hubs, edge])]
        if district == _DISTRICTS[-1]:  # This ring leaves and enters its edge site in one duct.
            for link in (links[-1], links[-1 - _HUBS]):
                link["risk_groups"] = [f"{district}-duct"]
        for number, hub in enumerate(hubs):
            at_hub = near(0, 24 if number == 1 else 20, heading := outward + (number - 1) * 0.5)
            nodes.append(_node(hub, at_hub, {"tier": "hub"} | labels))
            for place in range(_CELLS):
                cell, at = f"{district}-{number * _CELLS + place + 1}", near(at_hub, 5.5, heading + (place - 1.5) * 0.6)
                radio = {"cpu": 2, "memory": 2, "wireless": 4}
                nodes.append(_node(cell, at, {"tier": "radio"} | labels, capacity=radio, fixed_cost=5))
                links.append(_link(hub, cell, 10, 0.2))
    background = {"mean_fraction": 0.2, "std_fraction": 0.05}
    return Topology.model_validate({"name": "demo-region", "background": background, "nodes": nodes, "links": links})


def _node(name: str, km: complex, labels: dict[str, str], **fields: object) -> dict[str, object]:
    """`km` is east and north of the core."""
    north, east = km.imag / _KM_IN_A_DEGREE, km.real / _KM_IN_A_DEGREE / math.cos(math.radians(_LATITUDE))
    position = {"latitude": round(_LATITUDE + north, 3), "longitude": round(_LONGITUDE + east, 3)}
    return {"id": name, **fields, "labels": labels, "position": position}


def _link(source: str, target: str, bandwidth: float, delay_ms: float) -> dict[str, object]:
    return {"source": source, "target": target, "bandwidth": bandwidth, "delay_ms": delay_ms}
