"""The base classes and field types of every model, and the translation of their errors."""

import difflib
import heapq
import re
import unicodedata
from bisect import bisect
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import cache, partial
from itertools import islice, pairwise
from typing import Annotated, Any, NoReturn, TypeVar, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from slicewright.model import limits
from slicewright.model.errors import FieldError, InputError
from slicewright.model.units import Dimension, dimension_of, quantity
from slicewright.model.written_numbers import MAYBE_THOUSANDS
from slicewright.model.written_times import EPOCH_SECONDS_END, iso_moment

M = TypeVar("M", bound=BaseModel)
_CANDIDATES = 1000
_SHORTLIST = 16
_SHORT_NAME = 32
_FIRST_TIME, _END_OF_TIME = datetime(1970, 1, 1, tzinfo=UTC), datetime(9001, 1, 1, tzinfo=UTC)
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_EXPECTED = {  # By the type of pydantic's error.
    kind: wanted
    for wanted, kinds in {
        "a mapping of fields": "model_type dict_type mapping_type model_attributes_type",
        "a list": "tuple_type list_type set_type frozen_set_type",
        "true or false": "bool_type bool_parsing",
        "a whole number": "int_type int_parsing int_parsing_size int_from_float",
        "a number": "float_type float_parsing",
        "text": "string_type string_unicode invalid_key",
        "a time such as 2040-01-31T18:00:00Z": "datetime_type datetime_parsing datetime_from_date_parsing",
        "a URL": "url_type url_parsing",
        "a UUID": "uuid_type uuid_parsing",
    }.items()
    for kind in kinds.split()
}
_SELF_CONTAINED = ("missing", "value_error", "refused", "too_long", "too_short")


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
        for name, value in data.items():
            if name not in known:
                refuse(str(name), f"unknown field; {nearest(str(name), known)}")
            if type(value) in (list, dict) and len(value) > 1:
                if name in _mappings(cls) and type(value) is dict:
                    _require_distinct(name, value)
                if len(value) > limits.ERRORS:
                    data = {**data, name: _up_to_first_faults(cls, name, value)}
        if None in data.values():  # In YAML, `links:` with nothing under it is null.
            return {
                name: value for name, value in data.items() if value is not None or known[name].default not in ({}, ())
            }
        return data


@cache
def _mappings(model: type[BaseModel]) -> set[str]:
    """The mapping fields to check for repeated names. Those of resources have their own check."""
    return {
        name
        for name, field in model.__pydantic_fields__.items()
        if get_origin(field.annotation) is dict and _IN_RESOURCE_UNITS not in field.metadata
    }


def _require_distinct(field: str, names: Iterable[object]) -> None:
    """Two spellings of one key would silently become one entry."""
    seen: set[str] = set()
    for name in map(normal_name, names):
        if name in seen:
            refuse(field, f"names {name!r} twice")
        seen.add(name)


def _up_to_first_faults(model: type[BaseModel], name: str, entries: list[Any] | dict[Any, Any]) -> Any:
    """Validates a long list or mapping in blocks, and stops at the first bad one, to limit the number of errors."""
    adapter, most = _field_rules(model, name)
    if most is not None and len(entries) > most:
        refuse(name, f"has {len(entries)} entries; the limit is {most:,}")
    if isinstance(entries, dict):
        pairs = iter(entries.items())
        while stretch := dict(islice(pairs, limits.ERRORS)):
            try:
                adapter.validate_python(stretch)
            except ValidationError:
                return stretch
        return entries
    valid: list[Any] = []  # Models among them are not built a second time.
    for start in range(0, len(entries), limits.ERRORS):
        try:
            valid += adapter.validate_python(entries[start : start + limits.ERRORS])
        except ValidationError:
            return valid + entries[start : start + limits.ERRORS]
    return valid


@cache
def _field_rules(model: type[BaseModel], name: str) -> tuple[TypeAdapter[Any], int | None]:
    """A validator for one field, and the most entries that it may have."""
    field = model.__pydantic_fields__[name]
    lengths = (rule.max_length for rule in field.metadata if hasattr(rule, "max_length"))
    return TypeAdapter(field.rebuild_annotation()), None if field.annotation is str else next(lengths, None)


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
    letters = _letters_and_pairs(wanted)

    def likeness(other: str) -> float:
        others = _letters_and_pairs(other)
        return len(letters & others) / len(letters | others)

    close = heapq.nlargest(_SHORTLIST, ordered[first : first + _CANDIDATES], key=likeness)
    # difflib judges better, but its time is cubic in the length.
    if len(wanted) <= _SHORT_NAME and all(len(other) <= _SHORT_NAME for other in close[:1]):
        close = difflib.get_close_matches(wanted, [other for other in close if len(other) <= _SHORT_NAME], 1, 0)
    return f"did you mean {names[close[0]]!r}?" if close else "none is defined"


def _letters_and_pairs(name: str) -> set[object]:
    return {*name, *pairwise(f"^{name}$")}


def parse(model: type[M], data: object, source: str = "", path: str = "") -> M:
    """Validate `data`, or raise an InputError that names `source` and each field below `path`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise InputError.at(source, field_errors(error.errors(include_url=False), path)) from None


def field_errors(details: Iterable[ErrorDetails], path: str = "") -> list[FieldError]:
    """Pydantic's errors as paths like `nodes[3].capacity.cpu`, each with a plain message."""
    found: list[FieldError] = []
    for detail in islice(details, 10 * limits.ERRORS):
        steps = [*detail["loc"], *([detail["ctx"]["field"]] if detail["type"] == "refused" else [])]
        field = path + "".join(_step(step) for step in steps)
        if detail["type"] == "too_short" and found and found[-1].field.startswith(field.lstrip(".")):
            continue  # The list is only short because its entries failed.
        found.append(FieldError(field.lstrip("."), _message(detail)))
    return found


def _step(step: int | str) -> str:
    if isinstance(step, int):
        return f"[{step}]"
    return "" if step in ("", "[key]") or step.startswith("<") else f".{step:.300}"  # <...> is a union's tag


def _message(detail: ErrorDetails) -> str:
    kind, value = detail["type"], detail["input"]
    if value is None and kind != "missing":
        return "has no value"
    shows_value = kind in _EXPECTED or (
        kind not in _SELF_CONTAINED and isinstance(value, str | int | float) and value != ""
    )
    return f"{plain_cause(detail)}, got {value!r:.60}" if shows_value else plain_cause(detail)


def plain_cause(detail: ErrorDetails) -> str:
    """Internal. What pydantic found wrong, in a user's words and without the value."""
    kind, context = detail["type"], detail.get("ctx", {})
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}"
    match kind:
        case "missing":
            return "is required"
        case "extra_forbidden":
            return "unknown field"
        case "too_long":
            return f"has {context['actual_length'] or 'too many'} entries; the limit is {context['max_length']:,}"
        case "too_short" | "string_too_short" if context["min_length"] == 1:
            return "must not be empty"
        case "too_short":
            return f"needs at least {context['min_length']:,} entries, and has {context['actual_length']:,}"
        case "string_pattern_mismatch":
            return f"must have the form {context['pattern']}"
        case "value_error" | "refused":
            return detail["msg"].removeprefix("Value error, ")
    return re.sub(r"^\w+ should", "must", detail["msg"]).replace(" after validation", "")


def _text(value: object) -> str:
    if isinstance(value, str) and len(value) > limits.WRITTEN_LENGTH:  # Normalising can take quadratic time.
        raise ValueError(f"must have at most {limits.NAME_LENGTH} characters, got {value!r:.60}")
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


def _lines(value: object) -> object:
    if isinstance(value, str) and len(value) <= 2 * limits.DESCRIPTION_LENGTH:
        return "\n".join(_text(line.replace("\t", " ")) for line in value.strip().splitlines())
    return value if isinstance(value, str) else _text(value)


def normal_name(value: object) -> str:
    """`value` as a Name would hold it, for looking one up. An invalid one becomes text that matches no name."""
    try:
        return _text(value)
    except ValueError:
        return f"{value!r:.300}"


def _whole(value: object) -> int:
    number = quantity(value, "plain")
    if not number.is_integer():
        raise ValueError(f"must be a whole number, got {value!r:.60}")
    return int(number)


def _unambiguous(value: object) -> object:
    """Refuses `1.200` as a count or an income, where it may well mean 1,200."""
    if isinstance(value, str) and MAYBE_THOUSANDS.fullmatch(text := value.strip()) and text.isascii():
        raise ValueError(f"{text} may mean {float(text):g} or {text.replace('.', '')}; write one of these")
    return value


def _time(value: object) -> datetime:
    if isinstance(value, str) and len(value) > limits.WRITTEN_LENGTH:
        raise ValueError(f"has {len(value):,} characters, too many for a time")
    try:
        if isinstance(value, str):
            text = value.strip().upper()
            value = iso_moment(f"{text[:-3].rstrip()}Z" if text.endswith("UTC") else text)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            value = datetime.fromtimestamp(value / 1000 if value > EPOCH_SECONDS_END else value, UTC)
    except (ValueError, OverflowError, OSError):
        pass
    if not isinstance(value, datetime):
        raise ValueError(f"expected an RFC 3339 time such as 2040-01-31T18:00:00Z, got {value!r:.60}")
    if value.utcoffset() is None:
        raise ValueError(f"{value.isoformat()} has no time zone; add Z for UTC, or an offset such as +01:00")
    if not _FIRST_TIME <= value < _END_OF_TIME:
        raise ValueError("the year must lie between 1970 and 9000, in UTC")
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
Description = Annotated[str, Field(max_length=limits.DESCRIPTION_LENGTH), BeforeValidator(_lines)]
Name = Annotated[str, Field(min_length=1, max_length=limits.NAME_LENGTH), BeforeValidator(_text)]
Id = Annotated[Name, AfterValidator(_addressable)]
Whole = BeforeValidator(_whole)
Unambiguous = BeforeValidator(_unambiguous)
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


_IN_RESOURCE_UNITS = BeforeValidator(_in_resource_units)
Amounts = Annotated[dict[Name, Amount], _IN_RESOURCE_UNITS]
Loads = Annotated[dict[Name, Load], _IN_RESOURCE_UNITS]
