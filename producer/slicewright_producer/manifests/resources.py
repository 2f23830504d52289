"""What an instance takes, in Kubernetes' resources and quantities."""

from collections.abc import Mapping
from typing import NamedTuple

from slicewright.model.booking import SCALE, units_up
from slicewright.model.errors import InputError
from slicewright.model.request import Function
from slicewright_producer.manifests.names import is_key

_BUILT_IN = {"cpu": "cpu", "memory": "memory", "storage": "ephemeral-storage"}
_BYTES = (("Gi", 2**30), ("G", 10**9), ("Mi", 2**20), ("M", 10**6), ("Ki", 2**10), ("k", 10**3), ("", 1))


class Needs(NamedTuple):
    requests: dict[str, int]  # In millicores, bytes, or pieces of an extended resource.
    unknown: dict[str, float]


def is_extended(resource: str) -> bool:
    return "/" in resource and "kubernetes.io/" not in resource and is_key(resource)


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
