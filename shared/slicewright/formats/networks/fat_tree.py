"""Fat trees of any size, with the four tiers of the paper's evaluation."""

import random
from collections.abc import Iterator
from typing import Any, NamedTuple

from slicewright.model import limits
from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.topology import Topology


class _Tier(NamedTuple):
    capacity: dict[str, float]
    fixed_cost: float
    uplink: dict[str, float]


_TIERS = {
    "central": _Tier({"cpu": 64, "memory": 240}, 65, {}),
    "regional": _Tier({"cpu": 16, "memory": 32}, 60, {"bandwidth": 100, "delay_ms": 4}),
    "edge": _Tier({"cpu": 4, "memory": 4}, 55, {"bandwidth": 10, "delay_ms": 1.5}),
    "radio": _Tier({"cpu": 2, "memory": 1.25, "wireless": 10}, 50, {"bandwidth": 10, "delay_ms": 0.25}),
}
_MEAN_FRACTIONS = (0.1, 0.6)
_STD_FRACTIONS = (0.02, 0.08)


class _Site(NamedTuple):
    tier: str
    number: int
    parents: tuple[str, ...] = ()
    area: int | None = None

    @property
    def id(self) -> str:
        return f"{self.tier}-{self.number}"


def fat_tree(
    pods: int = 2, radios: int = 2, *, width: int = 2, seed: int | None = None, name: str | None = None
) -> Topology:
    """`width` central nodes above `pods` pods, each of `width` regional and `width` edge nodes, fully meshed.

    Every edge node serves one area with `radios` radio nodes. A `seed` gives each node its own background load.
    """
    if min(pods, radios, width) < 1:
        raise InputError("a fat tree needs pods, radios and a width of at least 1")
    nodes, links = width + pods * width * (2 + radios), pods * width * (1 + width + radios)
    if nodes > limits.NODES or links > limits.LINKS:
        message = f"{nodes:,} nodes and {links:,} links exceed the limits of {limits.NODES:,} and {limits.LINKS:,}"
        raise InputError(message, code="limit_exceeded")
    chance = None if seed is None else random.Random(seed)
    sites = list(_sites(pods, radios, width))
    document = {
        "name": name or f"fat-tree-{nodes}",
        "max_impact_probability": 0.1,
        "background": {"mean_fraction": 0.2, "std_fraction": 0.05},
        "nodes": [_node(site, chance) for site in sites],
        "links": [
            {"source": parent, "target": site.id, **_TIERS[site.tier].uplink}
            for site in sites
            for parent in site.parents
        ],
    }
    return parse(Topology, document)


def _sites(pods: int, radios: int, width: int) -> Iterator[_Site]:
    yield from (_Site("central", number) for number in range(width))
    for pod in range(pods):
        areas = range(pod * width, (pod + 1) * width)
        for area in areas:
            yield _Site("regional", area, (f"central-{area % width}",))
            yield _Site("edge", area, tuple(f"regional-{number}" for number in areas), area)
            for number in range(area * radios, (area + 1) * radios):
                yield _Site("radio", number, (f"edge-{area}",), area)


def _node(site: _Site, chance: random.Random | None) -> dict[str, Any]:
    tier = _TIERS[site.tier]
    node: dict[str, Any] = {
        "id": site.id,
        "capacity": tier.capacity,
        "fixed_cost": tier.fixed_cost,
        "loopback": {"bandwidth": 100, "unit_cost": 1},
        "labels": {"tier": site.tier} | ({} if site.area is None else {"area": f"area-{site.area}"}),
    }
    if chance:
        node["background"] = {
            resource: {
                "mean": round(amount * chance.uniform(*_MEAN_FRACTIONS), 3),
                "std": round(amount * chance.uniform(*_STD_FRACTIONS), 3),
            }
            for resource, amount in tier.capacity.items()
        }
    return node
