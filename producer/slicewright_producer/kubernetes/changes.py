"""Compares what one slice should run with what its namespace holds. It is pure."""

import hashlib
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from lightkube.utils.quantity import parse_quantity

from slicewright.model.plan import LIVE, Plan
from slicewright.model.request import Request
from slicewright.slices.slice import Part, Slice
from slicewright_producer.manifests.objects import MANAGED_BY, SLICE, Choices, Object, Workload, strategy, workload

OWNER = "slicewright/controller"
NEVER_ADMITTED = ("pending", "rejected", "failed")
_TENANT = "slicewright/tenant"
_DIGEST = "slicewright/applied"  # Shows that a field is no longer wanted, which comparing the others would not.
_AMOUNTS = ("hard", "requests", "limits")


@dataclass
class Found:
    """A namespace, and its quotas and Deployments by kind and name."""

    namespace: Object | None = None
    objects: dict[tuple[str, str], Object] = field(default_factory=dict)

    def add(self, each: Object) -> None:
        self.objects[_key(each)] = each

    def like(self, wanted: Object) -> Object | None:
        return self.namespace if wanted["kind"] == "Namespace" else self.objects.get(_key(wanted))


class Change(NamedTuple):
    action: Literal["create", "update", "delete"]
    object: Object


class Difference(NamedTuple):
    changes: list[Change]  # In the order in which to make them.
    obstacles: list[str]


def wanted(request: Request, plan: Plan, choices: Choices, now: int) -> Workload | None:
    """None if the slice is to have no namespace.

    One that is live but not in effect runs nothing and keeps its namespace. That may hold what others have added, and
    could not be made again while a dead node holds up its deletion.
    """
    if plan.status not in LIVE or not any(function.instance for function in request.functions):
        return None
    # The service says whether it is in effect, so a wrong clock here can at worst choose the wrong period.
    placed = [part for part in Slice.of(request, plan).parts if part.placed] if plan.active else []
    part = next((part for part in placed if part.end > now), placed[-1]) if placed else Part(request)
    made = workload(plan.id, part, choices)
    made.namespace["metadata"]["annotations"][_TENANT] = plan.tenant or ""
    return made


def orphaned(namespace: Object, plan: Plan | None) -> str | None:
    """Why a namespace of ours is not this plan's, to use or to delete.

    The service may have lost its data, been restored, or be another one, and the id may have been taken since.
    """
    name, tenant = namespace["metadata"]["name"], namespace["metadata"]["annotations"].get(_TENANT)
    if plan is None or plan.status in NEVER_ADMITTED:
        cause = "the service knows of no such admitted slice"
    elif tenant not in (None, plan.tenant or ""):
        cause = "it was made for another tenant's slice"
    else:
        return None
    advice = f"if that has ended, run `kubectl delete namespace {name}`"
    return None if _ending(namespace) else f"the namespace {name} is left alone, since {cause}; {advice}"


@dataclass
class Comparer:
    owner: str
    # What the cluster stored, where its admission webhooks altered what was applied. By uid.
    _altered: dict[str, str] = field(default_factory=dict)

    def owns(self, namespace: Object) -> bool:
        return _made(namespace) and namespace["metadata"]["labels"].get(OWNER) == self.owner

    def difference(self, want: Workload | None, found: Found, pods: Sequence[Object] = ()) -> Difference:
        namespace, running = found.namespace, bool(want and want.deployments)
        if namespace and (obstacle := self._obstacle(namespace)):
            return Difference([], [obstacle] if running else [])
        if want is None or not (namespace or running):
            return Difference([Change("delete", namespace)] if namespace else [], [])

        result = Difference([], [])
        deployments = [_paced(each, found.like(each)) for each in want.deployments]
        applied = [change for each in deployments for change in self._keep(each, found, result.obstacles)]
        kept = set(map(_key, deployments))
        removed = [
            Change("delete", each)
            for key, each in found.objects.items()
            if key[0] == "Deployment" and key not in kept and _made(each) and not _ending(each)
        ]
        # A change may end any pod, and there may be no later look to see which.
        leaving = pods if applied or removed else filter(_ending, pods)
        for each in (want.namespace, want.quota(_taken(leaving) if running else {})):
            result.changes.extend(self._keep(each, found, result.obstacles))
        result.changes.extend(removed + applied)
        if not result.changes:
            result.obstacles.extend(_refusals(want, found))
        return result

    def stored(self, applied: Object, answer: Object) -> None:
        """Without this, an object that a webhook alters would be applied again for ever."""
        if not _holds(answer, applied):
            self._altered[answer["metadata"]["uid"]] = _state(answer)

    def keep_only(self, uids: set[str]) -> None:
        self._altered = {uid: state for uid, state in self._altered.items() if uid in uids}

    def _obstacle(self, namespace: Object) -> str | None:
        name = namespace["metadata"]["name"]
        if _ending(namespace):
            return f"the namespace {name} is being deleted, and is made again once it is gone"
        if self.owns(namespace):
            return None
        hint = f"; to hand it over, run `kubectl label --overwrite namespace {name} {OWNER}={self.owner}`"
        return f"the namespace {name} is not this controller's, so it is left alone{hint if _made(namespace) else ''}"

    def _keep(self, want: Object, found: Found, obstacles: list[str]) -> Iterator[Change]:
        metadata, have = want["metadata"], found.like(want)
        metadata = metadata | {"labels": metadata["labels"] | {OWNER: self.owner}}
        metadata["annotations"] = metadata["annotations"] | {_DIGEST: (digest := _digest(want))}
        want = want | {"metadata": metadata}
        if have is None:
            yield Change("create", want)
        elif not _made(have) or _ending(have):
            why = "is being deleted" if _made(have) else "was made by others, so it is left alone"
            obstacles.append(f"the {want['kind']} {metadata['name']} {why}")
        elif not _holds(have, want):
            uid, applied = have["metadata"]["uid"], have["metadata"]["annotations"].get(_DIGEST)
            if applied != digest or self._altered.get(uid) != _state(have):
                # With the uid, it cannot hit another object that has taken the name since.
                yield Change("update", want | {"metadata": metadata | {"uid": uid}})


def _refusals(want: Workload, found: Found) -> Iterator[str]:
    """Why the cluster does not make the pods of a Deployment."""
    for have in filter(None, map(found.like, want.deployments)):
        for condition in have.get("status", {}).get("conditions", ()):
            if (condition["type"], condition["status"]) == ("ReplicaFailure", "True"):
                cause = re.sub(r'^pods "[^"]*" is ', "", condition.get("message", ""))  # Each try has a new name.
                yield f"the Deployment {have['metadata']['name']} gets no pods: {cause:.500}"


def _paced(want: Object, have: Object | None) -> Object:
    """One pod is replaced at a time, unless their size changes."""
    at_once = False
    if have:
        spec, status = have["spec"], have.get("status", {})
        seen = status.get("observedGeneration") == have["metadata"].get("generation")
        done = seen and status.get("updatedReplicas", 0) == status.get("replicas", 0)
        (container,) = want["spec"]["template"]["spec"]["containers"]
        before = [each for each in spec["template"]["spec"]["containers"] if each["name"] == container["name"]]
        resized = _requests(before) != _requests([container])
        at_once = resized or (not done and spec["strategy"] == strategy(at_once=True))
    return want | {"spec": want["spec"] | {"strategy": strategy(at_once=at_once)}}


def _requests(containers: Iterable[Object]) -> Counter[str]:
    """By the keys of a quota, in millicores, bytes or pieces."""
    total = Counter[str]()
    for container in containers:
        for name, text in container.get("resources", {}).get("requests", {}).items():
            total[f"requests.{name}"] += math.ceil(_amount(text) * (1000 if name == "cpu" else 1))
    return +total


def _taken(pods: Iterable[Object]) -> Counter[str]:
    total = Counter[str]()
    for pod in pods:
        if pod.get("status", {}).get("phase") not in ("Succeeded", "Failed"):
            total.update(_requests(pod["spec"]["containers"]), pods=1)
    return total


def _holds(have: Any, want: Any, key: str = "") -> bool:
    """Whether all that is wanted is there. The cluster adds defaults, and spells amounts in its own way."""
    if isinstance(want, dict):
        if not isinstance(have, dict):
            return not want
        if key in _AMOUNTS:
            return all(name in have and _amount(have[name]) == _amount(text) for name, text in want.items())
        return all(_holds(have.get(name), each, name) for name, each in want.items() if name != "apiVersion")
    if key == "containers":  # Others may add theirs.
        return all(any(_holds(one, each) for one in have or ()) for each in want)
    if isinstance(want, list):
        return isinstance(have, list) and len(have) == len(want) and all(map(_holds, have, want))
    return bool(have == want)


def _amount(text: str) -> Decimal:
    return parse_quantity(text) or Decimal(0)


def _made(each: Object) -> bool:
    """By a controller, or from `manifests`."""
    metadata = each["metadata"]
    return metadata.get("labels", {}).get(MANAGED_BY) == "slicewright" and SLICE in metadata.get("annotations", {})


def _ending(each: Object) -> bool:
    return "deletionTimestamp" in each["metadata"]


def _key(each: Object) -> tuple[str, str]:
    return each["kind"], each["metadata"]["name"]


def _state(each: Object) -> str:
    return _digest([each.get("spec"), each["metadata"].get("labels")])


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
