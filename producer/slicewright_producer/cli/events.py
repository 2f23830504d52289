"""Events in words."""

import json
from typing import Any

from slicewright.model.events import Event

_VALUE_LENGTH = 60


def why(event: Event) -> str:
    reason = event.reason or (event.plan.reason if event.plan else None)
    return ": ".join(filter(None, (event.entry, event.message, reason.message if reason else None)))


def changes(event: Event, most: int) -> list[str]:
    listed = event.changes or ()
    rest = max(0, len(listed) - most) + (event.changes_omitted or 0)
    return [*map(_change, listed[:most]), *([f"{rest:,} more changes are not listed"] if rest else [])]


def _change(change: dict[str, Any]) -> str:
    place = f"link {change['source']} – {change['target']}" if "source" in change else change.get("node")
    what = " ".join(filter(None, (place, change.get("field"))))
    if "field" not in change or not change.keys() & {"from", "to"}:
        return f"{what} {change['change']}"
    return f"{what}: {_value(change.get('from'))} → {_value(change.get('to'))}"


def _value(value: Any) -> str:
    if value is None:
        return "none"
    text = f"{value:.10g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _VALUE_LENGTH else text[: _VALUE_LENGTH - 1] + "…"
