"""Reading an order to forget samples. It cannot be undone, so nothing in it is passed over."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Self

from pydantic import TypeAdapter, ValidationError, model_validator

from slicewright.model.base import Input, Name, Time, field_errors, nearest, parse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.telemetry import resource_key

_PARAMETERS = ("node", "resource", "source", "target", "from", "to", "wait")
_TIME: TypeAdapter[datetime] = TypeAdapter(Time)
_EPOCH = re.compile(r"\d{9,13}(\.\d+)?", re.ASCII)
_LOST_PLUS = re.compile(r"(?<=:\d\d) (?=\d\d:\d\d$)")  # An offset's + that was not escaped in the URL.


class Subject(Input):
    node: Name | None = None
    resource: Name | None = None
    source: Name | None = None
    target: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        resource_key(self.node, self.resource, self.source, self.target)
        return self


def read_order(parameters: Sequence[tuple[str, str]]) -> tuple[str, datetime | None, datetime | None]:
    """The resource's key, and the two bounds. A misspelt `from` must not come to mean all of history."""
    given: dict[str, str] = {}
    for name, value in parameters:
        if name in given or name not in _PARAMETERS:
            fault = "is given twice" if name in given else f"unknown parameter; {nearest(name, _PARAMETERS)}"
            raise InputError.at("", [FieldError(name[:80], fault)])
        given[name] = value
    subject = parse(Subject, {name: given[name] for name in Subject.model_fields if name in given})
    start, end = (_bound(name, given[name]) if name in given else None for name in ("from", "to"))
    if start and end and end < start:
        raise InputError.at("", [FieldError("to", "must not be before from")])
    return resource_key(subject.node, subject.resource, subject.source, subject.target), start, end


def _bound(name: str, text: str) -> datetime:
    try:
        return _TIME.validate_python(float(text) if _EPOCH.fullmatch(text) else _LOST_PLUS.sub("+", text))
    except ValidationError as error:
        raise InputError.at("", field_errors(error.errors(include_url=False), name)) from None
