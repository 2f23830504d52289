"""What an agent's token is confined to: its node's shaping, and the samples that its node can count."""

from collections.abc import Callable
from functools import cache
from typing import Any

from slicewright.model.base import normal_name
from slicewright.model.errors import SlicewrightError
from slicewright.model.shaping import NodeShaping
from slicewright.service.access import Caller

_FIELDS = {"source", "target", "value", "time", "slice"}


def require_own_node(caller: Caller, node: str) -> None:
    if caller.node not in (None, normal_name(node)):
        raise _forbidden(f"this token is for the node {caller.node!r}")


def require_own_samples(caller: Caller, document: Any, shaping: Callable[[str], NodeShaping]) -> None:
    """A token without a node may speak for any link. The samples' form is checked later, as anyone's is."""

    @cache
    def measured(node: str) -> set[tuple[str, ...]]:
        classes = (each for link in shaping(node).links for each in link.slices)
        return {(each.id, each.measures.source, each.measures.target) for each in classes if each.measures}

    samples = document.get("samples") if isinstance(document, dict) and len(document) == 1 else None
    if not isinstance(samples, list):
        raise _forbidden("an agent token may only send {samples: [...]}")
    for index, sample in enumerate(samples):
        if not (isinstance(sample, dict) and {"source", "target"} <= sample.keys() <= _FIELDS):
            raise _forbidden(f"samples[{index}]: an agent token may only report on links and virtual links")
        source, target = normal_name(sample["source"]), normal_name(sample["target"])
        if sample.get("slice") is None:
            if source == target or caller.node not in (None, source):
                raise _forbidden(f"samples[{index}]: is not for a link that leaves this token's node")
        elif caller.node and (normal_name(sample["slice"]), source, target) not in measured(caller.node):
            raise _forbidden(f"samples[{index}]: is not for a virtual link that the node {caller.node!r} measures")


def _forbidden(message: str) -> SlicewrightError:
    return SlicewrightError(message, code="forbidden", status=403)
