"""Internal. Reads the body of a request or of an inbox entry, under the same limits."""

from typing import Any

from slicewright.documents import decode, parse_json, parse_text
from slicewright.model import limits
from slicewright.model.errors import InputError

BODY = "request body"


def too_large(limit: int, source: str = BODY) -> InputError:
    return InputError(f"the {source} is larger than {limit:,} bytes", code="too_large", status=413)


def parse_body(body: bytes, limit: int, source: str = BODY, *, yaml: bool = False) -> Any:
    if len(body) > limit:
        raise too_large(limit, source)
    text = decode(body, source)
    # No other thread runs while the JSON decoder reads nested arrays, so its work is bounded beforehand.
    if len(text) > limits.BODY_VALUES and sum(map(text.count, ",[{")) > limits.BODY_VALUES:
        raise InputError(f"{source}: holds more than {limits.BODY_VALUES:,} values", code="limit_exceeded")
    return parse_text(text, source, limit) if yaml else parse_json(text, source)
