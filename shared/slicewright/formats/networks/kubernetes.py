"""The nodes of `kubectl get nodes -o json` or `-o yaml`, and the pods of `kubectl get nodes,pods -A`."""

import re
from collections import Counter
from decimal import Decimal
from typing import Any

from slicewright.formats.networks.attributes import clean
from slicewright.formats.networks.graph import Graph, Vertex, id_text, is_yes
from slicewright.model.errors import InputError
from slicewright.model.units import NUMBER_PATTERN

_SUFFIXES = {
    **{suffix: Decimal(1000) ** power for power, suffix in enumerate(("n", "u", "m", "", *"kMGTPE"), -3)},
    **{f"{prefix}i": Decimal(1024) ** power for power, prefix in enumerate("KMGTPE", 1)},
}
_QUANTITY = re.compile(rf"({NUMBER_PATTERN})({'|'.join(_SUFFIXES)})", re.ASCII)
_RESOURCES = {
    "cpu": ("cpu", 1),
    "memory": ("memory", 10**9),
    "ephemeral-storage": ("storage", 10**9),
    "pods": ("pods", 1),
}
_REPELLING = ("NoSchedule", "NoExecute")


def is_kubernetes(document: Any) -> bool:
    return isinstance(document, dict) and "apiVersion" in document and "kind" in document


def read_kubernetes(document: dict[str, Any], source: str) -> Graph:
    graph = Graph(source)
    items = _mappings(document, "items", source) if "items" in document else [document]
    causes: dict[str, int] = {}
    kinds = [item.get("kind", str(document["kind"]).removesuffix("List")) for item in items]
    pods = {index: item for index, item in enumerate(items) if kinds[index] == "Pod" and "Node" in kinds}
    others = Counter(_host_of_other(pod, f"{source}: items[{index}]") for index, pod in pods.items())
    hostnames: dict[str, str] = {}
    for index, item in enumerate(items):
        where = f"{source}: items[{index}]"
        if index in pods:
            continue
        if (kind := kinds[index]) != "Node":
            raise InputError(f"{where}: is a Kubernetes {kind!r:.60}, not a Node; use `kubectl get nodes -o json`")
        metadata, spec, status = (_mapping(item, key, where) for key in ("metadata", "spec", "status"))
        labels = {clean(name): clean(text or "") for name, text in _mapping(metadata, "labels", where).items()}
        node, capacity = id_text(metadata.get("name"), f"{where}: metadata.name"), _capacity(status, where)
        if "pods" in capacity:
            capacity["pods"] = max(capacity["pods"] - others[node], 0)
        hostnames[node] = labels.get("kubernetes.io/hostname", node)
        fields: dict[str, Any] = {"capacity": capacity, "labels": labels}
        if cause := _unschedulable(spec, status, where):
            fields["drained"], causes[cause] = True, causes.get(cause, 0) + 1
        graph.vertices.append(Vertex(node, {}, where, native=fields))
    graph.notes += (f"nodes that are drained because they {cause}: {count:,}" for cause, count in causes.items())
    graph.notes.append("capacities are what is allocatable; what pods already use counts only as background load")
    if pods:
        taken = sum(others[node] for node in hostnames)
        graph.notes.append(f"pods of others, which are taken off their nodes' `pods`: {taken:,}")
    else:
        graph.notes.append(
            "`pods` leaves no room for others' pods; for that, import `kubectl get nodes,pods -A -o json`"
        )
    if twin := next((name for node, name in hostnames.items() if name != node and name in hostnames), None):
        graph.notes.append(f"{twin!r} is also another node's hostname; place pods with `--node-label metadata.name`")
    return graph


def _host_of_other(pod: dict[str, Any], where: str) -> str | None:
    """The node on which it takes a place, unless it is a slice's: those are booked already."""
    metadata, spec, status = (_mapping(pod, key, where) for key in ("metadata", "spec", "status"))
    if "slicewright/slice" in _mapping(metadata, "labels", where) or status.get("phase") in ("Succeeded", "Failed"):
        return None
    return id_text(spec["nodeName"], f"{where}: spec.nodeName") if spec.get("nodeName") else None


def _capacity(status: dict[str, Any], where: str) -> dict[str, float]:
    amounts: dict[str, Decimal] = {}
    for name, written in _mapping(status, "allocatable", where).items():
        if name not in _RESOURCES and "/" not in name:
            continue  # Counts of volumes, and huge pages. Devices have a vendor's prefix.
        if not (match := _QUANTITY.fullmatch(str(written)[:100])):
            raise InputError(f"{where}: status.allocatable.{name:.80}: expected a quantity, got {written!r:.60}")
        resource, per_unit = _RESOURCES.get(name, ("gpu" if name.endswith("/gpu") else name, 1))
        if (amount := Decimal(match[1]) * _SUFFIXES[match[2]] / per_unit) or name in _RESOURCES:
            amounts[resource] = amounts.get(resource, 0) + amount
    return {resource: float(amount) for resource, amount in amounts.items()}


def _unschedulable(spec: dict[str, Any], status: dict[str, Any], where: str) -> str | None:
    if is_yes(spec.get("unschedulable")):
        return "are cordoned"
    conditions = _mappings(status, "conditions", where)
    if any(one.get("type") == "Ready" and not is_yes(one.get("status")) for one in conditions):
        return "are not ready"
    taints = (taint.get("key") for taint in _mappings(spec, "taints", where) if taint.get("effect") in _REPELLING)
    return next((f"have the taint {key!r:.80}" for key in taints), None)


def _mapping(parent: dict[str, Any], key: str, where: str) -> dict[str, Any]:
    if not isinstance(value := parent.get(key) or {}, dict):
        raise InputError(f"{where}: {key}: expected a mapping, got {value!r:.60}")
    return value


def _mappings(parent: dict[str, Any], key: str, where: str) -> list[dict[str, Any]]:
    if not isinstance(items := parent.get(key) or [], list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f"{where}: {key}: expected a list of mappings")
    return items
