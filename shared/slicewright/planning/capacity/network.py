"""A topology as arrays, built once for each version of it."""

from collections.abc import Mapping
from copy import copy
from functools import cached_property

import numpy as np

from slicewright.arrays import Ints, Mask
from slicewright.model.base import Load, RateLoad
from slicewright.model.booking import SCALE, key_fields, key_label, link_key, node_key, units_down
from slicewright.model.tariffs import HORIZON_HOURS
from slicewright.model.topology import PODS, BackgroundFractions, Topology
from slicewright.planning.capacity.windows import Windows

UNLIMITED = 2**61  # The capacity of a loopback, or of a node's pods, that the topology leaves out.
_IDLE = Load(mean=0, std=0)


class Network:
    """Node resources, loopbacks and link directions (arcs) share one index: the position in `keys`.

    Read-only once built, so it may key a cache.
    """

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self.horizon = topology.horizon_hours or HORIZON_HOURS  # The hours that a slice without an end counts as.
        self.cost_horizon = self.horizon if topology.costs_per_hour else None
        self.node_ids = [node.id for node in topology.nodes]
        self.node_index = {name: index for index, name in enumerate(self.node_ids)}
        self.fixed_cost = np.array([node.fixed_cost for node in topology.nodes], dtype=np.float64)
        self.keys: list[str] = []
        rows: list[tuple[float, float, float, bool]] = []
        capacities: list[int] = []
        fractions = topology.background or BackgroundFractions()

        def add(key: str, capacity: float | None, price: float, load: Load | RateLoad | None, drained: bool) -> int:
            mean = load.mean if load else fractions.mean_fraction * (capacity or 0)
            std = load.std if load else fractions.std_fraction * (capacity or 0)
            self.keys.append(key)
            capacities.append(UNLIMITED if capacity is None else units_down(capacity))
            rows.append((price, mean, std, drained))
            return len(rows) - 1

        self.node_resources: dict[str, Ints] = {}  # By resource name: each node's index, -1 where it has none.
        self.loopback = np.zeros(len(self.node_ids), dtype=np.int64)
        any_pods = {PODS: None} if any(PODS in node.capacity for node in topology.nodes) else {}
        for index, node in enumerate(topology.nodes):
            for name, capacity in {**any_pods, **node.capacity}.items():
                if name not in self.node_resources:
                    self.node_resources[name] = np.full(len(self.node_ids), -1, dtype=np.int64)
                price = node.unit_cost.get(name, 0 if name == PODS else 1)
                load = node.background.get(name, _IDLE if name == PODS else None)
                self.node_resources[name][index] = add(node_key(node.id, name), capacity, price, load, node.drained)
            bandwidth, price = (node.loopback.bandwidth, node.loopback.unit_cost) if node.loopback else (None, 0)
            self.loopback[index] = add(link_key(node.id, node.id), bandwidth, price, None, node.drained)

        arcs, delays = [], []
        drained_nodes = {node.id for node in topology.nodes if node.drained}
        for link in topology.links:
            drained = link.drained or link.source in drained_nodes or link.target in drained_nodes
            for source, target in link.directions():
                resource = add(link_key(source, target), link.bandwidth, link.unit_cost, link.background, drained)
                arcs.append((self.node_index[source], self.node_index[target], resource))
                delays.append(link.delay_ms)
        self.arc_source, self.arc_target, self.arc_resource = np.array(arcs, dtype=np.int64).reshape(-1, 3).T.copy()
        self.arc_delay = np.array(delays, dtype=np.float64)
        self.arc_index = {(source, target): arc for arc, (source, target, _) in enumerate(arcs)}

        self.risk_groups: dict[tuple[int, ...], tuple[str, ...]] = {  # By a node, or by the two ends of an arc.
            (self.node_index[node.id],): node.risk_groups for node in topology.nodes if node.risk_groups
        } | {
            (self.node_index[source], self.node_index[target]): link.risk_groups
            for link in topology.links
            if link.risk_groups
            for source, target in link.directions()
        }

        self.windows = Windows.of(topology, self.keys)
        self.index = {key: index for index, key in enumerate(self.keys)}
        self.capacity = np.array(capacities, dtype=np.int64)  # In ledger units; the floats below are in whole units.
        self.price, self.prior_mean, self.prior_std, drained_flags = np.array(rows, dtype=np.float64).T.copy()
        self.drained: Mask = drained_flags > 0
        self.limited: Mask = self.capacity < UNLIMITED
        self._labelled: dict[tuple[str, str], list[int]] = {}
        for index, node in enumerate(topology.nodes):
            for label in node.labels.items():
                self._labelled.setdefault(label, []).append(index)

    @cached_property
    def in_service(self) -> "Network":
        """The same with nothing drained and no maintenance."""
        if not (self.drained.any() or self.windows.by_key):
            return self
        whole = copy(self)
        whole.drained, whole.windows = np.zeros_like(self.drained), Windows.of(self.topology, ())
        return whole

    def shrunk_from(self, old: "Network") -> tuple[str, ...]:
        """The resources that have less capacity than in `old`."""
        both = ((key, at, old.index[key]) for key, at in self.index.items() if key in old.index)
        return tuple(key for key, at, was in both if self.capacity[at] < old.capacity[was])

    def out_of_service(self, key: str) -> str:
        """Why a resource is drained or gone, in words."""
        for field, name in key_fields(key).items():
            if field != "resource" and name not in self.node_index:
                return f"node {name} was removed"
            if field != "resource" and self.topology.nodes[self.node_index[name]].drained:
                return f"node {name} is drained"
        return f"{key_label(key)} {'is drained' if key in self.index else 'was removed'}"

    def labelled(self, labels: Mapping[str, str]) -> Mask:
        """Which nodes carry all of `labels`."""
        matches = np.zeros(len(self.node_ids), dtype=np.int64)
        for label in labels.items():
            matches[self._labelled.get(label, [])] += 1
        return np.equal(matches, len(labels))

    def has(self, resource: str) -> Mask:
        """Which nodes have this kind of resource."""
        if resource not in self.node_resources:
            return np.zeros(len(self.node_ids), dtype=np.bool_)
        return self.node_resources[resource] >= 0

    def amount(self, resource: int) -> float:
        """A resource's capacity in cores, GB or Gbit/s."""
        return int(self.capacity[resource]) / SCALE
