"""Events in words."""

import json
from typing import Any

from slicewright.model.events import Event
from slicewright.model.replies import ResizeQuote

_VALUE_LENGTH = 100


def why(event: Event) -> str:
    reason = event.reason or (event.plan.reason if event.plan else None)
    return ": ".join(filter(None, (event.entry, event.message, reason.message if reason else None)))


def changes(event: Event | ResizeQuote, most: int) -> list[str]:
    listed = event.changes or ()
    rest = max(0, len(listed) - most) + (event.changes_omitted or 0)
    return [*map(_change, listed[:most]), *([f"and {rest:,} more"] if rest else [])]


def _change(change: dict[str, Any]) -> str:
    place = f"link {change['source']} – {change['target']}" if "source" in change else change.get("node")
    what = " ".join(filter(None, (place, change.get("field"))))
    if "field" not in change or not change.keys() & {"from", "to"}:
        return f"{what} {change['change']}"
    before, after = change.get("from"), change.get("to")
    if difference := _difference(before or [], after or []):
        return f"{what}: {difference}"
    old, new = _text(before), _text(after)
    # Two long values that begin alike must not look the same once they are cut.
    alike = next((at for at, (one, other) in enumerate(zip(old, new, strict=False)) if one != other), 0)
    if alike > _VALUE_LENGTH // 2 and max(len(old), len(new)) > _VALUE_LENGTH:
        old, new = ("…" + each[alike - _VALUE_LENGTH // 4 :] for each in (old, new))
    return f"{what}: {_cut(old)} → {_cut(new)}"


def _difference(before: Any, after: Any) -> str | None:
    """What a list has lost or gained, unless it has done both or neither."""
    if not (isinstance(before, list) and isinstance(after, list)):
        return None
    removed, added = [each for each in before if each not in after], [each for each in after if each not in before]
    if bool(removed) == bool(added):
        return None
    return f"{'added' if added else 'removed'} {_cut(', '.join(map(_text, added or removed)))}"


def _text(value: Any) -> str:
    if value is None:
        return "none"
    return f"{value:.10g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def _cut(text: str) -> str:
    return text if len(text) <= _VALUE_LENGTH else text[: _VALUE_LENGTH - 1] + "…"
