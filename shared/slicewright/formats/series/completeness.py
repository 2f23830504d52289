"""Whether a successful reply of the Prometheus query API holds all the data that was asked for."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from slicewright.model.errors import InputError

_ADVICE = "PromQL info:"  # Servers from before the field `infos` put these among the warnings.
_PARTIAL = "isPartial: some storage nodes did not answer"


def annotations(reply: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The reply's warnings, split into those that may mean missing data and those that are only advice.

    A failed storage node is reported in free text, so every unknown warning counts as missing data.
    """
    warnings, infos = _texts(reply.get("warnings")), _texts(reply.get("infos"))
    doubts = [text for text in warnings if not text.startswith(_ADVICE)]
    advice = [text for text in warnings if text.startswith(_ADVICE)] + infos
    return doubts + [_PARTIAL] * (reply.get("isPartial") is True), advice


def harmless_warnings(patterns: Iterable[str]) -> list[re.Pattern[str]]:
    try:
        return [re.compile(pattern) for pattern in patterns]
    except (re.error, OverflowError) as error:
        raise InputError(f"--accept-warning: is not a regular expression: {error}") from None


def unexcused(doubts: Iterable[str], harmless: Sequence[re.Pattern[str]]) -> list[str]:
    return [text for text in doubts if not any(pattern.search(text) for pattern in harmless)]


def _texts(field: Any) -> list[str]:
    return [str(text) for text in (field if isinstance(field, list) else [field]) if text]
