"""Reading telemetry in our own format, fast.

`Sample` defines the format and its error messages. Validating each sample with it would take most of a core at tens
of thousands a second, so plain samples are recognised directly, and their names and times are validated once.
"""

import math
import re
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import Field, TypeAdapter, ValidationError

from slicewright.formats.json_yaml import read_document
from slicewright.formats.tables import is_table_name, readings
from slicewright.formats.text import read_text
from slicewright.model.base import Time, field_errors, nearest, parse
from slicewright.model.errors import FieldError, InputError
from slicewright.model.telemetry import LARGEST_VALUE, Row, Sample, Telemetry
from slicewright.model.usage import UsageSample

_FIELDS = frozenset(Sample.model_fields)
_TIME: TypeAdapter[datetime] = TypeAdapter(Time)
_MOST_ERRORS = 100


class _Background(Telemetry):
    """Validates the outer shape of a body. `Telemetry` itself would report each fault once for each kind of sample."""

    samples: tuple[Sample, ...] = Field(min_length=1)


def read_rows(
    document: Any, source: str = "", most: float = math.inf, usage: list[UsageSample] | None = None
) -> list[Row]:
    """From `{"samples": [...]}`, a list of samples, or one sample. Those of slices go to `usage`, if it is given."""
    if isinstance(document, dict) and ("value" in document or "slice" in document):
        document = [document]
    if isinstance(document, list):
        document = {"samples": document}
    entries = document.get("samples") if isinstance(document, dict) and len(document) == 1 else None
    if not isinstance(entries, list) or not entries:
        entries = list(parse(_Background, document, source).samples)
    if len(entries) > most:
        raise InputError.at(source, [FieldError("samples", f"must have at most {most:,} items; send several batches")])

    rows: list[Row] = []
    errors: list[FieldError] = []
    for index, entry in enumerate(entries):
        try:
            if row := _plain(entry):
                rows.append(row)
            elif usage is not None and isinstance(entry, dict) and "slice" in entry:
                usage.append(UsageSample.model_validate(entry))
            else:
                rows.append(_validated(entry))
        except ValidationError as error:
            errors += field_errors(error.errors(include_url=False), f"samples[{index}]")
            if len(errors) >= _MOST_ERRORS:
                break
    if errors:
        raise InputError.at(source, errors)
    return rows


def read_sample_file(path: str | Path) -> tuple[list[Row], list[UsageSample]]:
    """The background samples and those of slices, from a document or from a table with a column for each field."""
    usage: list[UsageSample] = []
    if not is_table_name(source := str(path)):
        return read_rows(read_document(path), source, usage=usage), usage
    table = readings(read_text(path), source)[0]
    lines, rows = table.filled_rows(), list[Row]()
    line, headers = next(lines, (1, []))
    fields, known = [header.lower() for header in headers], sorted(_FIELDS | set(UsageSample.model_fields))
    for position, name in enumerate(fields):
        if name and name not in known:
            advice = "a monitoring export is for `telemetry import`"
            raise table.error(line, f"unknown column {headers[position]!r:.60}; {nearest(name, known)} ({advice})")
        if name and name in fields[:position]:
            raise table.error(line, f"the column {name!r} is there twice")
    for line, cells in lines:
        if any(cells[len(fields) :]):
            raise table.too_wide(line, len(cells), len(fields))
        entry: dict[str, Any] = {name: cell for name, cell in zip(fields, cells, strict=False) if cell}
        if re.fullmatch(r"[0-9]+(\.[0-9]+)?", entry.get("time", "")):
            entry["time"] = float(entry["time"])
        try:
            if entry.keys() - _FIELDS:
                usage.append(UsageSample.model_validate(entry))
            else:
                rows.append(_validated(entry))
        except ValidationError as error:
            field, cause = field_errors(error.errors(include_url=False))[0]
            raise table.error(line, f"{field}: {cause}") from None
    if not (rows or usage):
        raise table.error(line, "there are no samples")
    return rows, usage


def _plain(entry: Any) -> Row | None:
    if type(entry) is not dict or not _FIELDS.issuperset(entry):
        return None
    get = entry.get
    value: Any = get("value")
    if type(value) not in (float, int) or not 0 <= value <= LARGEST_VALUE:
        return None
    try:
        return _key(get("node"), get("resource"), get("source"), get("target")), _seconds(get("time")), value
    except (ValidationError, TypeError):  # TypeError: a list or a mapping, which the caches cannot hash.
        return None


def _validated(entry: Any) -> Row:
    sample = Sample.model_validate(entry)
    return sample.key, sample.time.timestamp() if sample.time else math.nan, sample.value


@lru_cache(maxsize=1 << 17, typed=True)
def _key(node: Any, resource: Any, source: Any, target: Any) -> str:
    return Sample(node=node, resource=resource, source=source, target=target, value=0).key


@lru_cache(maxsize=4096, typed=True)
def _seconds(time: Any) -> float:
    return math.nan if time is None else _TIME.validate_python(time).timestamp()
