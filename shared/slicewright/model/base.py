"""The base classes and field types of every model, and the translation of their errors."""

import difflib
import re
import unicodedata
from bisect import bisect
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any, NoReturn, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from slicewright.model import limits
from slicewright.model.errors import FieldError, InputError
from slicewright.model.units import Dimension, dimension_of, quantity

M = TypeVar("M", bound=BaseModel)
_CANDIDATES = 1000
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


class Output(BaseModel):
    """A value that we produce. Unknown fields are ignored, so an older client reads a newer service."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    def document(self) -> dict[str, Any]:
        """The value as plain JSON data, without its absent fields."""
        return self.model_dump(mode="json", exclude_none=True)

    def text(self) -> str:
        """The value as JSON text, without its absent fields."""
        return self.model_dump_json(exclude_none=True)


class Input(Output):
    """A value that users write. An unknown field is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        known = cls.__pydantic_fields__
        for name in data:
            if name not in known:
                refuse(str(name), f"unknown field; {nearest(str(name), known)}")
        if None in data.values():  # In YAML, `links:` with nothing under it is null.
            return {
                name: value for name, value in data.items() if value is not None or known[name].default not in ({}, ())
            }
        return data


def refuse(field: str, message: str) -> NoReturn:
    """Fail validation at `field`, a path below the value being validated."""
    # Lone surrogates from JSON escapes cannot be encoded into a message.
    context = {"field": field[:300], "message": message}
    safe = {key: text.encode(errors="backslashreplace").decode() for key, text in context.items()}
    raise PydanticCustomError("refused", "{message}", safe)


def nearest(name: str, known: Iterable[str]) -> str:
    """A hint that names the valid name closest to `name`."""
    names = {other.lower(): other for other in known}
    wanted, ordered = name.lower()[:100], sorted(names)
    # Comparing is slow, so in a huge network only the alphabetical neighbours are candidates.
    first = max(0, min(bisect(ordered, wanted) - _CANDIDATES // 2, len(ordered) - _CANDIDATES))
    close = difflib.get_close_matches(wanted, ordered[first : first + _CANDIDATES], n=1, cutoff=0)
    return f"did you mean {names[close[0]]!r}?" if close else "none is defined"


def parse(model: type[M], data: object, source: str = "", path: str = "") -> M:
    """Validate `data`, or raise an InputError that names `source` and each field below `path`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError.at(source, field_errors(error.errors(include_url=False), path)) from None


def field_errors(details: Iterable[ErrorDetails], path: str = "") -> list[FieldError]:
    """Pydantic's errors as paths like `nodes[3].capacity.cpu`, each with a plain message."""
    found: list[FieldError] = []
    for detail in details:
        steps = [*detail["loc"], *([detail["ctx"]["field"]] if detail["type"] == "refused" else [])]
        field = path + "".join(_step(step) for step in steps)
        if detail["type"] == "too_short" and found and found[-1].field.startswith(field.lstrip(".")):
            continue  # The list is only short because its entries failed.
        found.append(FieldError(field.lstrip("."), _message(detail)))
    return found


def _step(step: int | str) -> str:
    if isinstance(step, int):
        return f"[{step}]"
    return "" if step in ("", "[key]") or step.startswith("<") else f".{step}"  # <...> is a union's tag


def _message(detail: ErrorDetails) -> str:
    kind, value = detail["type"], detail["input"]
    if kind == "missing":
        return "is required"
    if value is None:
        return "has no value"
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"expected a mapping of fields, got {value!r:.60}"
    if kind == "too_long":
        return (
            f"has {detail['ctx']['actual_length'] or 'too many'} entries; the limit is {detail['ctx']['max_length']:,}"
        )
    if kind in ("too_short", "string_too_short") and detail["ctx"]["min_length"] == 1:
        return "must not be empty"
    if kind == "tuple_type":
        return f"expected a list, got {value!r:.60}"
    message = detail["msg"].removeprefix("Value error, ").replace("Input should", "must")
    message = message.replace("String should", "must").replace("Value should", "must").replace(" after validation", "")
    shows_value = kind not in ("value_error", "refused") and isinstance(value, str | int | float)
    return f"{message}, got {value!r:.60}" if shows_value else message


def _text(value: object) -> str:
    if type(value) is str and value.isascii() and value.isprintable():  # Nearly every name.
        return value.strip()
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str | int | float):
        raise ValueError(f"expected text, got {value!r:.60}")
    text = str(value).strip()
    if _UNPRINTABLE.search(text):
        raise ValueError(f"must not contain control characters, got {text!r:.60}")
    return unicodedata.normalize("NFC", text)


def _whole(value: object) -> int:
    number = quantity(value, "plain")
    if not number.is_integer():
        raise ValueError(f"must be a whole number, got {value!r:.60}")
    return int(number)


def _time(value: object) -> datetime:
    try:
        if isinstance(value, str):
            value = datetime.fromisoformat(re.sub(r"\s*UTC$", "Z", value.strip().upper()))
        elif isinstance(value, int | float) and not isinstance(value, bool):
            value = datetime.fromtimestamp(value / 1000 if value > 1e11 else value, UTC)
    except (ValueError, OverflowError, OSError):
        pass
    if not isinstance(value, datetime):
        raise ValueError(f"expected an RFC 3339 time such as 2040-01-31T18:00:00Z, got {value!r:.60}")
    if value.tzinfo is None:
        raise ValueError(f"{value.isoformat()} has no time zone; add Z for UTC, or an offset such as +01:00")
    if not 1970 <= value.year <= 9000:
        raise ValueError("the year must lie between 1970 and 9000")
    return value.astimezone(UTC)


def _in_resource_units(data: object) -> object:
    """Convert each amount (or mean and std) by the unit that its resource's name implies."""
    if not isinstance(data, Mapping):
        return data

    def convert(resource: str, path: str, value: object) -> object:
        if isinstance(value, Mapping) and path == resource:
            return {key: convert(resource, f"{path}.{key}", item) for key, item in value.items()}
        try:
            return quantity(value, dimension_of(resource)) if isinstance(value, str) else value
        except ValueError as error:
            refuse(path, str(error))

    names = map(_text, data)
    converted = {name: convert(name, name, value) for name, value in zip(names, data.values(), strict=True)}
    if len(converted) < len(data):
        raise ValueError("names the same resource twice")
    return converted


def measured(dimension: Dimension | None) -> BeforeValidator:
    """Accepts units. Put it after the bounds, or JSON Schemas lose them."""
    return BeforeValidator(partial(quantity, dimension=dimension))


def _addressable(name: str) -> str:
    if name in (".", ".."):
        raise ValueError("must not be '.' or '..', which a URL cannot carry")
    return name


Text = Annotated[str, Field(max_length=limits.NAME_LENGTH), BeforeValidator(_text)]
Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH), BeforeValidator(_text)]
Id = Annotated[Name, AfterValidator(_addressable)]
Whole = BeforeValidator(_whole)
Time = Annotated[datetime, BeforeValidator(_time)]
Number = Annotated[float, measured("plain")]
Amount = Annotated[float, Field(ge=0, le=limits.AMOUNT), measured(None)]
Rate = Annotated[float, Field(ge=0, le=limits.AMOUNT), measured("rate")]
Delay = Annotated[float, Field(ge=0, le=limits.AMOUNT), measured("delay")]
Money = Annotated[float, Field(ge=0, le=limits.MONEY), measured("plain")]
Share = Annotated[float, Field(ge=0, le=1), measured("fraction")]
Probability = Annotated[float, Field(gt=0, lt=1), measured("fraction")]
Correlation = Annotated[float, Field(ge=-1, le=1), measured("fraction")]
Labels = dict[Name, Text]


class Load(Input):
    """A Gaussian amount of one resource."""

    mean: Amount
    std: Amount


class RateLoad(Input):
    """A Gaussian amount of bandwidth, in Gbit/s."""

    mean: Rate
    std: Rate


Amounts = Annotated[dict[Name, Amount], BeforeValidator(_in_resource_units)]
Loads = Annotated[dict[Name, Load], BeforeValidator(_in_resource_units)]
