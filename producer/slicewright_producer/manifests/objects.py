"""The namespace, the quota and the Deployments for one part of a plan, as YAML for kubectl."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import yaml

from slicewright.model.base import nearest
from slicewright.model.booking import SCALE, units_up
from slicewright.model.clock import moment
from slicewright.model.errors import ConflictError, InputError
from slicewright.model.plan import LIVE, Plan
from slicewright.model.request import Function, Request, image_reference
from slicewright.model.wording import some
from slicewright.slices.slice import Part, Slice
from slicewright_producer.manifests import names

_BUILT_IN = {"cpu": "cpu", "memory": "memory", "storage": "ephemeral-storage"}
_BYTES = (("Gi", 2**30), ("G", 10**9), ("Mi", 2**20), ("M", 10**6), ("Ki", 2**10), ("k", 10**3), ("", 1))

HOSTNAME = "kubernetes.io/hostname"
NODE_NAME = "metadata.name"
MANAGED_BY = "app.kubernetes.io/managed-by"
SLICE = "slicewright/slice"
QUOTA = "booked"
PAUSE_IMAGE = "registry.k8s.io/pause:3.10"
Object = dict[str, Any]

_NAMED = 10
_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_./-]+")


class Needs(NamedTuple):
    requests: dict[str, int]  # In millicores, bytes, or pieces of an extended resource.
    unknown: dict[str, float]


def is_extended(resource: str) -> bool:
    return "/" in resource and "kubernetes.io/" not in resource and names.is_key(resource)


def needs(function: Function, renamed: Mapping[str, str]) -> Needs:
    """`renamed` gives the extended resource that one of ours stands for."""
    found = Needs({}, {})
    for resource, amount in function.instance.items():
        if not (units := units_up(amount)):
            continue
        if resource in _BUILT_IN and resource not in renamed:  # A billionth of a GB is a byte.
            found.requests[_BUILT_IN[resource]] = -(-units * 1000 // SCALE) if resource == "cpu" else units
        elif is_extended(name := renamed.get(resource, resource)) and not units % SCALE:
            found.requests[name] = found.requests.get(name, 0) + units // SCALE
        elif resource in renamed:
            raise InputError(f"--resource: {function.name!r} takes {amount:g} {resource}, but {name} comes only whole")
        else:
            found.unknown[resource] = amount
    return found


def quantity(resource: str, amount: int) -> str:
    if resource == "cpu":
        return f"{amount}m" if amount % 1000 else str(amount // 1000)
    if is_extended(resource) or not amount:
        return str(amount)
    return next(f"{amount // size}{suffix}" for suffix, size in _BYTES if not amount % size)


@dataclass(frozen=True)
class Choices:
    """The user's options for the cluster, which the plan does not hold."""

    node_label: str | None = None  # None takes a node's name or its hostname.
    images: Mapping[str, str] = field(default_factory=dict)
    resources: Mapping[str, str] = field(default_factory=dict)
    period: int | None = None
    restricted: bool = True

    def check(self) -> None:
        if self.node_label is not None and not names.is_key(self.node_label):
            raise InputError(f"--node-label: expected a label's key such as {HOSTNAME}, got {self.node_label!r:.80}")
        for image in self.images.values():
            try:
                image_reference(image)
            except ValueError as error:
                raise InputError(f"--image: {error}") from None
        for name in self.resources.values():
            if not is_extended(name):
                raise InputError(f"--resource: expected an extended resource such as nvidia.com/gpu, got {name!r:.80}")


class Workload(NamedTuple):
    """What a slice runs at one time."""

    namespace: Object
    deployments: list[Object]
    booked: dict[str, int]  # By the keys of a quota.

    def quota(self, extra: Mapping[str, int]) -> Object:
        """`extra` is room for pods on their way out. They count until they are gone, which a dead node never says."""
        hard = {
            key: quantity(key.removeprefix("requests."), amount + extra.get(key, 0))
            for key, amount in self.booked.items()
        }
        of = self.namespace["metadata"]
        metadata = _metadata(QUOTA, {"slice": of["annotations"][SLICE]}, {}) | {"namespace": of["name"]}
        return {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": metadata, "spec": {"hard": hard}}


def workload(slice_id: str, part: Part, choices: Choices) -> Workload:
    functions = {function.name: function for function in _running(part.request)}
    replicas, total = _replicas(part), Counter[str]()
    wants = {name: needs(functions[name], choices.resources) for name in dict.fromkeys(name for name, _ in replicas)}
    for (name, _), count in replicas.items():
        total.update({resource: each * count for resource, each in wants[name].requests.items()})
    # A quota on these refuses every pod that does not state them.
    stated = {name: 0 for name in ("cpu", "memory") if name in total}
    deployments = []
    for (name, node), count in replicas.items():
        ids, (requests, unknown) = {"slice": slice_id, "function": name, "node": node}, wants[name]
        image = choices.images.get(name, functions[name].image) or PAUSE_IMAGE
        deployments.append(_deployment(ids, count, image, Needs(stated | requests, unknown), choices))
    bounds = {"start": part.request.start, "end": part.request.end}
    times = {name: time.isoformat() for name, time in bounds.items() if time}
    metadata = _metadata(namespace_of(slice_id), {"slice": slice_id}, times)
    booked = {f"requests.{name}": amount for name, amount in sorted(total.items())} | {"pods": replicas.total()}
    return Workload({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}, deployments, booked)


def _running(request: Request) -> list[Function]:
    """All but the endpoints."""
    return [function for function in request.functions if function.instance]


def _replicas(part: Part) -> Counter[tuple[str, str]]:
    """By function and node."""
    running, found = {function.name for function in _running(part.request)}, Counter[tuple[str, str]]()
    for placement in part.allocation.placements:
        if placement.function in running:
            found[placement.function, placement.node] += placement.instances
    return found


class Manifests(NamedTuple):
    objects: list[Object]
    notes: list[str]  # What to know before applying them.


def manifests(request: Request, plan: Plan, choices: Choices, now: int) -> Manifests:
    functions = [function.name for function in request.functions]
    for name in sorted(choices.images.keys() - functions):
        raise InputError(f"--image: unknown function {name!r:.80}; {nearest(name, functions)}")
    choices.check()
    index, part = _part(request, plan, choices.period, now)
    allocation, made = part.allocation, workload(plan.id, part, choices)
    if not made.deployments:
        return Manifests([], ["The slice has only endpoints, so there is nothing to run."])
    # What is leaving cannot be seen from here, so there is room for all of it to move once.
    objects = [made.namespace, made.quota(made.booked), *made.deployments]

    notes = [f"This is period {index}, of 0 to {len(request.periods) - 1}."] if request.periods else []
    if (start := part.start) > now:
        notes.append(f"The booking starts at {moment(start).isoformat()}; do not apply this before then.")
    if plan.held_until:
        notes.append(f"The slice is only held, until {plan.held_until.isoformat()}.")
    if lost := sorted(allocation.unserved):
        notes.append(f"Sites that are not served: {some(lost, _NAMED)}. Apply this again on slice.healed.")
    notes += _gaps(part, choices)
    notes.append(f"If the namespace {namespace_of(plan.id)} is being deleted, wait: what is applied goes with it.")
    return Manifests(objects, notes)


def _part(request: Request, plan: Plan, period: int | None, now: int) -> tuple[int, Part]:
    """The period asked for, or else the one that is running or next."""
    if plan.status not in LIVE:
        raise ConflictError(f"slice {plan.id!r} is {plan.status}, so nothing is booked for it", code="not_live")
    slice_ = Slice.of(request, plan)
    parts, over = slice_.parts, slice_.parts_over(now)
    if period is not None and not 0 <= period < len(parts):
        has = f"the periods 0 to {len(parts) - 1}" if len(parts) > 1 else "only one period; leave this out"
        raise InputError(f"--period: slice {plan.id!r} has {has}")
    index = min(over, len(parts) - 1) if period is None else period
    subject = f"period {index} of slice {plan.id!r}" if request.periods else f"slice {plan.id!r}"
    if index < over:
        raise ConflictError(f"{subject} has ended", code="not_live")
    if not parts[index].placed:
        why = f": {plan.reason.message}" if plan.reason else ""
        raise ConflictError(f"{subject} has no place{why}", code="not_live")
    return index, parts[index]


def namespace_of(slice_id: str) -> str:
    return names.name(f"slice-{slice_id}")  # The prefix keeps tenants out of `default` and `kube-system`.


def _metadata(name: str, ids: Mapping[str, str], facts: Mapping[str, str]) -> Object:
    """The labels select, and the annotations hold the ids as they are."""
    labels = {MANAGED_BY: "slicewright"} | _selector(ids)
    return {"name": name, "labels": labels, "annotations": {f"slicewright/{k}": v for k, v in {**ids, **facts}.items()}}


def _selector(ids: Mapping[str, str]) -> dict[str, str]:
    return {f"slicewright/{key}": names.label_value(value) for key, value in ids.items()}


def _deployment(ids: Mapping[str, str], replicas: int, image: str, wants: Needs, choices: Choices) -> Object:
    facts = {"other-resources": json.dumps(wants.unknown, ensure_ascii=False)} if wants.unknown else {}
    metadata = _metadata(names.derived(ids["function"], ids["node"]), ids, facts)
    requests = {name: quantity(name, amount) for name, amount in sorted(wants.requests.items())}
    limits = {name: amount for name, amount in requests.items() if is_extended(name)}  # These must be equal.
    resources = {key: amounts for key, amounts in (("requests", requests), ("limits", limits)) if amounts}
    container: Object = {"name": names.name(ids["function"]), "image": image, "resources": resources}
    if choices.restricted:
        container["securityContext"] = {
            "runAsNonRoot": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "RuntimeDefault"},
        }
    on_node = {"nodeSelectorTerms": _node_terms(ids["node"], choices.node_label)}
    pod = {
        "affinity": {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": on_node}},
        "containers": [container],
    }
    return {
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": metadata | {"namespace": namespace_of(ids["slice"])},
        "spec": {
            "replicas": replicas,
            "selector": {"matchLabels": _selector(ids)},
            "strategy": strategy(at_once=True),
            "template": {"metadata": {"labels": metadata["labels"]}, "spec": pod},
        },
    }


def strategy(*, at_once: bool) -> Object:
    """No room is booked for an extra pod. Pods of another size may fit only when all the old ones have gone.

    `Recreate` would also wait for old pods on a dead node.
    """
    return {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 0, "maxUnavailable": "100%" if at_once else 1}}


def _node_terms(node: str, label: str | None) -> list[Object]:
    """A node must match one of them."""
    by_name = {"matchFields": [{"key": NODE_NAME, "operator": "In", "values": [node]}]}
    if label == NODE_NAME:
        if not names.is_domain(node):
            raise InputError(f"--node-label: {node!r:.80} cannot be the name of a Kubernetes node")
        return [by_name]
    by_label = {"matchExpressions": [{"key": label or HOSTNAME, "operator": "In", "values": [names.label_value(node)]}]}
    return [by_label, by_name] if label is None and names.is_domain(node) else [by_label]


def _gaps(part: Part, choices: Choices) -> Iterator[str]:
    functions = _running(part.request)
    if bare := [each.name for each in functions if not choices.images.get(each.name, each.image)]:
        yield f"No image for {', '.join(bare)}: their pods only hold the room. Set the function's image, or --image."
    if unknown := sorted({resource for each in functions for resource in needs(each, choices.resources).unknown}):
        yield f"Kubernetes is not asked for {', '.join(unknown)}; see --resource."
    for node in sorted({node for _, node in _replicas(part)}):
        by_name = choices.node_label in (None, NODE_NAME) and names.is_domain(node)
        if not by_name and (value := names.label_value(node)) != node:
            yield f"The node {node!r} is selected as {choices.node_label or HOSTNAME}={value}; see --node-label."


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _text(dumper: yaml.SafeDumper, text: str) -> yaml.ScalarNode:
    """PyYAML would leave y, 1e3 and 0o7 bare, which other readers take for a boolean and numbers."""
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if _WORD.fullmatch(text) else '"')


_Dumper.add_representer(str, _text)


def as_yaml(objects: Iterable[object]) -> str:
    return yaml.dump_all(objects, Dumper=_Dumper, sort_keys=False, explicit_start=True, width=10_000)
