"""What an engine is asked, and what it answers. Nodes are positions in `Network.node_ids`."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from slicewright.planning.arrays import Ints, Mask
from slicewright.planning.network import Network


class Quota(NamedTuple):
    """At least `least` of a function's instances run on `nodes`. Two quotas may overlap."""

    nodes: Mask
    least: int


@dataclass(frozen=True, eq=False)
class ChainFunction:
    name: str
    size: dict[str, int]  # One instance, in ledger units; every entry is positive.
    count: int
    most: Ints  # The most instances that each node may take, whatever its room: 0 where labels forbid.
    quotas: tuple[Quota, ...] = ()


@dataclass(frozen=True)
class ChainLink:
    source: int  # Positions in `Chain.functions`.
    target: int
    size: int  # One unit, in ledger units.
    max_delay_ms: float | None = None
    # Units that leave each source instance and reach each target instance. Only `branching: split` makes them differ.
    per_source: int = 1
    per_target: int = 1


@dataclass(frozen=True, eq=False)
class Chain:
    functions: tuple[ChainFunction, ...]
    links: tuple[ChainLink, ...]


@dataclass(frozen=True, eq=False)
class Problem:
    network: Network
    room: Ints  # In the order of `network.keys`; at most UNLIMITED.
    chain: Chain
    budget: float = math.inf  # A dearer layout is of no use, except to say what would break even.
    first_fit: bool = False  # Any layout will do: the caller only asks whether one exists.
    seed: int = 0  # Breaks ties between equal costs, so that workers do not all pick the same hosts.


@dataclass(frozen=True)
class Layout:
    instances: dict[tuple[int, int], int]  # (function, node) → count
    routes: dict[tuple[int, tuple[int, ...]], int]  # (link, path of nodes) → units; one node is its loopback
    cost: float


@dataclass(frozen=True)
class Outcome:
    """`infeasible` and `over_budget` are proved; `timeout` is anything else without a layout within the budget."""

    status: Literal["found", "infeasible", "over_budget", "timeout"]
    layout: Layout | None  # With `over_budget`, the cheapest one seen, if any.
    lower_bound: float
