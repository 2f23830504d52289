"""The Python API's arguments, each of which may be a model, plain data or a path."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import BaseModel

from slicewright.formats.json_yaml import read_document
from slicewright.formats.orders import RequestFile, read_requests
from slicewright.model import limits
from slicewright.model.base import M, parse
from slicewright.model.errors import InputError

Source = Mapping[str, Any] | str | os.PathLike[str]


def data_of(value: object, name: str) -> tuple[Any, str]:
    """The argument's data, and what messages call it: its file, or else `name`."""
    if isinstance(value, str | os.PathLike):
        return read_document(path := path_of(value, name)), path
    if type(value).__module__.startswith("networkx."):
        raise InputError(f"{name}: is a NetworkX graph; convert it with slicewright.from_networkx")
    return plain(value, name), name


def requests_of(value: object, name: str) -> RequestFile:
    if isinstance(value, RequestFile):
        return value
    return (
        read_requests(path_of(value, name))
        if isinstance(value, str | os.PathLike)
        else RequestFile(*data_of(value, name))
    )


def path_of(value: str | os.PathLike[str], name: str) -> str:
    path = os.fsdecode(value)
    if "\n" in path or "\0" in path:
        raise InputError(f"{name}: text is read as a path, and {path!r:.60} is none; pass a document as data")
    return path


def model_of(model: type[M], value: object, name: str) -> M:
    return parse(model, *data_of(value, name))


def plain(value: Any, name: str, depth: int = 0) -> Any:
    """A copy in dicts, lists and Python's own numbers, since notebooks also hold tuples, generators and NumPy's."""
    if depth > limits.NESTING:
        raise InputError(f"{name}: nested more than {limits.NESTING} levels deep", code="limit_exceeded")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, name, depth + 1) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | BaseModel):
        return [plain(item, name, depth + 1) for item in value]
    return value
