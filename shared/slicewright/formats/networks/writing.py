"""Writes a topology as the files that we read, with one node or link a line."""

import json
import re
from typing import Any

from slicewright.model.topology import Topology

# What no YAML parser takes for a number, a date, a boolean or punctuation.
_PLAIN = re.compile(r"(?!(?:y|n|yes|no|on|off|true|false|null)$)[^\W\d_][\w./-]*(?: [\w./-]+)*", re.IGNORECASE)


def to_json(topology: Topology) -> str:
    parts = []
    for key, value in _document(topology).items():
        listed = isinstance(value, list) and value
        text = (
            "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]" if listed else json.dumps(value)
        )
        parts.append(f'  "{key}": {text}')
    return "{\n" + ",\n".join(parts) + "\n}\n"


def to_yaml(topology: Topology) -> str:
    lines = []
    for key, value in _document(topology).items():
        if isinstance(value, list) and value:
            lines += [f"{key}:", *(f"  - {_flow(item)}" for item in value)]
        else:
            lines.append(f"{key}: {_flow(value)}")
    return "\n".join(lines) + "\n"


def _document(topology: Topology) -> dict[str, Any]:
    document: dict[str, Any] = _whole_numbers(topology.model_dump(mode="json", exclude_unset=True, exclude_none=True))
    return document


def _whole_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    if isinstance(value, str) and _PLAIN.fullmatch(value):
        return value
    if isinstance(value, float):
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))  # YAML 1.1 reads `1e-05` as text.
    return json.dumps(value, ensure_ascii=False)
