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
from slicewright.model.plan import LIVE, Allocation, Placement, Plan
from slicewright.model.request import Function, Request, image_reference
from slicewright.slices.slice import Part, Slice
from slicewright_producer.manifests import names

_BUILT_IN = {"cpu": "cpu", "memory": "memory", "storage": "ephemeral-storage"}
_BYTES = (("Gi", 2**30), ("G", 10**9), ("Mi", 2**20), ("M", 10**6), ("Ki", 2**10), ("k", 10**3), ("", 1))

HOSTNAME = "kubernetes.io/hostname"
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

    node_label: str = HOSTNAME
    images: Mapping[str, str] = field(default_factory=dict)
    resources: Mapping[str, str] = field(default_factory=dict)
    period: int | None = None


class Manifests(NamedTuple):
    objects: list[Object]
    notes: list[str]  # What to know before applying them.


def manifests(request: Request, plan: Plan, choices: Choices, now: int) -> Manifests:
    _check(request, choices)
    index, part = _part(request, plan, choices.period, now)
    allocation = part.allocation
    wants = {function.name: needs(function, choices.resources) for function in request.functions}
    images = {function.name: choices.images.get(function.name, function.image) for function in request.functions}
    total: Counter[str] = Counter()
    for placement in allocation.placements:
        total.update({name: each * placement.instances for name, each in wants[placement.function].requests.items()})
    hard = {f"requests.{name}": quantity(name, amount) for name, amount in sorted(total.items())}
    hard["pods"] = str(sum(placement.instances for placement in allocation.placements))

    bounds = {"start": part.request.start, "end": part.request.end}
    times = {name: time.isoformat() for name, time in bounds.items() if time}
    namespace = _metadata(_namespace(plan.id), {"slice": plan.id}, times)
    quota = _metadata("booked", {"slice": plan.id}, {}) | {"namespace": namespace["name"]}
    objects: list[Object] = [
        {"apiVersion": "v1", "kind": "Namespace", "metadata": namespace},
        {"apiVersion": "v1", "kind": "ResourceQuota", "metadata": quota, "spec": {"hard": hard}},
    ]
    # A quota on these refuses every pod that does not state them.
    stated = {name: 0 for name in ("cpu", "memory") if name in total}
    for placement in allocation.placements:
        requests, unknown = wants[placement.function]
        image = images[placement.function] or PAUSE_IMAGE
        objects.append(_deployment(plan.id, placement, image, Needs(stated | requests, unknown), choices.node_label))

    notes = [f"This is period {index}, of 0 to {len(request.periods) - 1}."] if request.periods else []
    if (start := part.start) > now:
        notes.append(f"The booking starts at {moment(start).isoformat()}; do not apply this before then.")
    if plan.held_until:
        notes.append(f"The slice is only held, until {plan.held_until.isoformat()}.")
    if lost := sorted(allocation.unserved):
        more = f" and {len(lost) - _NAMED:,} more" if len(lost) > _NAMED else ""
        notes.append(f"Sites that are not served: {', '.join(lost[:_NAMED])}{more}. Apply this again on slice.healed.")
    return Manifests(objects, [*notes, *_gaps(allocation, wants, images, choices.node_label)])


def _check(request: Request, choices: Choices) -> None:
    if not names.is_key(choices.node_label):
        raise InputError(f"--node-label: expected a label's key such as {HOSTNAME}, got {choices.node_label!r:.80}")
    functions = [function.name for function in request.functions]
    for name, image in choices.images.items():
        if name not in functions:
            raise InputError(f"--image: unknown function {name!r:.80}; {nearest(name, functions)}")
        try:
            image_reference(image)
        except ValueError as error:
            raise InputError(f"--image: {error}") from None
    for name in choices.resources.values():
        if not is_extended(name):
            raise InputError(f"--resource: expected an extended resource such as nvidia.com/gpu, got {name!r:.80}")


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


def _namespace(slice_id: str) -> str:
    return names.name(f"slice-{slice_id}")  # The prefix keeps tenants out of `default` and `kube-system`.


def _metadata(name: str, ids: Mapping[str, str], facts: Mapping[str, str]) -> Object:
    """The labels select, and the annotations hold the ids as they are."""
    labels = {"app.kubernetes.io/managed-by": "slicewright"} | _selector(ids)
    return {"name": name, "labels": labels, "annotations": {f"slicewright/{k}": v for k, v in {**ids, **facts}.items()}}


def _selector(ids: Mapping[str, str]) -> dict[str, str]:
    return {f"slicewright/{key}": names.label_value(value) for key, value in ids.items()}


def _deployment(slice_id: str, placement: Placement, image: str, wants: Needs, node_label: str) -> Object:
    ids = {"slice": slice_id, "function": placement.function, "node": placement.node}
    facts = {"other-resources": json.dumps(wants.unknown, ensure_ascii=False)} if wants.unknown else {}
    metadata = _metadata(names.derived(placement.function, placement.node), ids, facts)
    requests = {name: quantity(name, amount) for name, amount in sorted(wants.requests.items())}
    limits = {name: amount for name, amount in requests.items() if is_extended(name)}  # These must be equal.
    resources = {key: amounts for key, amounts in (("requests", requests), ("limits", limits)) if amounts}
    on_node = {"matchExpressions": [{"key": node_label, "operator": "In", "values": [names.label_value(ids["node"])]}]}
    pod = {
        "affinity": {
            "nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": [on_node]}}
        },
        "containers": [{"name": names.name(placement.function), "image": image, "resources": resources}],
    }
    return {
        "apiVersion": "apps/v1",
        "kind": "Deployment",
        "metadata": metadata | {"namespace": _namespace(slice_id)},
        "spec": {
            "replicas": placement.instances,
            "selector": {"matchLabels": _selector(ids)},
            # The quota has no room for an extra pod, so an update that began with one would never go on.
            "strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 0, "maxUnavailable": 1}},
            "template": {"metadata": {"labels": metadata["labels"]}, "spec": pod},
        },
    }


def _gaps(
    allocation: Allocation, wants: Mapping[str, Needs], images: Mapping[str, str | None], node_label: str
) -> Iterator[str]:
    if bare := [name for name, image in images.items() if not image]:
        yield f"No image for {', '.join(bare)}: their pods only hold the room. Set the function's image, or --image."
    if unknown := sorted({resource for each in wants.values() for resource in each.unknown}):
        yield f"Kubernetes is not asked for {', '.join(unknown)}; see --resource."
    for node in sorted({placement.node for placement in allocation.placements}):
        if (value := names.label_value(node)) != node:
            yield f"The node {node!r} is selected as {node_label}={value}; see --node-label."


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _text(dumper: yaml.SafeDumper, text: str) -> yaml.ScalarNode:
    """PyYAML would leave y, 1e3 and 0o7 bare, which other readers take for a boolean and numbers."""
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style=None if _WORD.fullmatch(text) else '"')


_Dumper.add_representer(str, _text)


def as_yaml(objects: Iterable[object]) -> str:
    return yaml.dump_all(objects, Dumper=_Dumper, sort_keys=False, explicit_start=True, width=10_000)
