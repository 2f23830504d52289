"""Internal. Loads stored values without validating them again, since the rules for input may have changed since."""

from collections.abc import Callable
from datetime import datetime
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, WrapValidator

from slicewright.model.request import Request

M = TypeVar("M", bound=BaseModel)
_NO_EXTRAS: dict[str, Any] = {"__pydantic_extra__": None, "__pydantic_private__": None}
_Reader = Callable[[Any], Any]


def read_back(model: type[M], document: Any) -> M:
    """The inverse of `document()`. Raises ValueError if the data does not have the model's shape."""
    try:
        value: M = _reader(model)(document)
    except (TypeError, LookupError, AttributeError) as error:
        raise ValueError(f"not a {model.__name__}: {error!r}") from None
    return value


def _reader(kind: Any) -> _Reader:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated:
        return _reader(arguments[0])
    if origin in (Union, UnionType):
        return _choice([_bare(each) for each in arguments if each is not NoneType])
    if origin is tuple:
        item = _reader(arguments[0])
        return lambda values: tuple(map(item, values))
    if origin is dict:
        item = _reader(arguments[1])
        return lambda values: {name: item(value) for name, value in values.items()}
    if kind is datetime:
        return datetime.fromisoformat
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return _model(kind)
    return kind if kind in (float, int, str) else lambda value: value


@cache
def _model(model: type[BaseModel]) -> _Reader:
    readers = {name: _reader(field.annotation) for name, field in model.model_fields.items()}
    defaults = {name: field.default for name, field in model.model_fields.items() if not field.is_required()}

    def read(document: dict[str, Any]) -> BaseModel:
        fields = {name: read(document[name]) if name in document else defaults[name] for name, read in readers.items()}
        value = model.__new__(model)
        # As when unpickling, which is several times faster than `model_construct`.
        value.__setstate__(_NO_EXTRAS | {"__dict__": fields, "__pydantic_fields_set__": set(document)})
        return value

    return read


def _bare(kind: Any) -> Any:
    return _bare(get_args(kind)[0]) if get_origin(kind) is Annotated else kind


def _choice(kinds: list[Any]) -> _Reader:
    """A reader for a union. It picks a model by `distribution`, and other types by whether the value is a list."""
    if len(kinds) == 1:
        return _reader(kinds[0])
    if hasattr(kinds[0], "model_fields"):
        named = {kind.model_fields["distribution"].default: _reader(kind) for kind in kinds}
        return lambda value: named[value["distribution"]](value)
    shaped = {get_origin(kind) is tuple: _reader(kind) for kind in kinds}
    return lambda value: shaped[isinstance(value, list)](value)


StoredRequest = Annotated[
    Request, WrapValidator(lambda value, _: value if isinstance(value, Request) else read_back(Request, value))
]
