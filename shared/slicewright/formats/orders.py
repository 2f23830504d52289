"""Files of requests: JSON, JSON Lines, YAML, or an order book, which is a table with one request in each row."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from slicewright.formats.headers import simplified, split_attribute, stated_scale
from slicewright.formats.json_yaml import is_export, parse_document
from slicewright.formats.tables import (
    ENCODING_ADVICE,
    NO_COLUMNS,
    NO_OPTIONS,
    Columns,
    Row,
    Table,
    TableOptions,
    is_failed_formula,
    readings,
)
from slicewright.formats.text import read_text, read_texts
from slicewright.model import limits
from slicewright.model.base import nearest
from slicewright.model.booking_times import booking_time, booking_zone
from slicewright.model.errors import FieldError, InputError
from slicewright.model.request import Request
from slicewright.model.templates import Templates, parse_requests
from slicewright.model.written_numbers import MAYBE_THOUSANDS, DecimalMark, number_readings, split_cell, to_float
from slicewright.model.written_times import evident_order, open_date

_TABLES = re.compile(r"\.(csv|tsv|xls[xm](#.*)?)(\.gz)?$", re.IGNORECASE)
_DOCUMENTS = re.compile(r"\.(jsonl?|ndjson|ya?ml)(\.gz)?$", re.IGNORECASE)
_FIELD = re.compile(r"""\b(id|template|functions)["']? ?:""")
# JSON would read these as small whole numbers. Quoted, they are refused as ambiguous, as in YAML.
_COUNT_IN_THOUSANDS = re.compile(r'("(?:users|count|n)"\s*:\s*)([1-9]\d{0,2}\.\d{3})(?![\deE])')

# Each field, and the other headers that mean it.
_HEADERS = {
    "id": "name slice sliceid slicename order orderid orderno ordernumber request requestid reference ref",
    "template": "type slicetype product service profile",
    "tenant": "tenantid tenantname",
    "users": "usercount numberofusers noofusers numusers devices subscribers ues",
    "distribution": "usersdistribution",
    "success_probability": "probability promise",
    "income": "price revenue",
    "priority": "prio",
    "user_correlation": "",
    "resource_correlation": "",
    "max_delay_ms": "maxdelay maxlatency maxlatencyms delay delayms latency latencyms delaybudget",
    "survives": "",
    "allow_single_points": "singlepoints",
    "start": "from begin begins starts startsat startdate",
    "end": "to until ends endsat enddate",
    "start_time": "starthour fromtime",
    "end_time": "endhour totime",
    "date": "day",
    "timezone": "zone tz",
    "ignore": "note notes comment comments remark remarks description customer client contact email phone",
}
_FIELDS = {simplified(name): field for field, names in _HEADERS.items() for name in (field, *names.split())}
_NUMBERS = (
    "users",
    "success_probability",
    "income",
    "priority",
    "user_correlation",
    "resource_correlation",
    "max_delay_ms",
)
_HEADLINES = {"fixed": "count", "poisson": "mean"}
_EMPTY = ("", "-", "–", "—", "n/a", "na", "null", "none")
_TOTALS = ("total", "totals", "sum", "grandtotal")
_CLOCK_FIRST = re.compile(r"\d{1,2}:\d\d")
_CURRENCY = re.compile(r"^[$€£¥] ?|(?: ?[$€£¥]| [A-Z]{3})$")


class RequestFile(NamedTuple):
    data: Any  # One document or a list.
    source: str
    lines: tuple[int, ...] = ()  # Of each document, in an order book.

    def parse(self, templates: Templates) -> list[Request]:
        """Refuses a `tenant` field, which a caller that can honour it takes out first."""
        advice = "pass --column ignore=HEADER" if self.lines else "leave it out"
        cause = f"is only for studies of an export, and a service takes it from the token; {advice}"
        if owned := [FieldError(f"{path}tenant", cause) for path, each in self.documents() if _has_tenant(each)]:
            raise self.error(owned[:1])
        try:
            return parse_requests(self.data, templates, self.source)
        except InputError as error:
            if not (self.lines and error.errors):
                raise
            raise self.error(error.errors) from None

    def documents(self) -> list[tuple[str, Any]]:
        """Each as written, after the prefix of its fields in a fault."""
        if isinstance(self.data, list):
            return [(f"[{index}].", each) for index, each in enumerate(self.data)]
        return [("", self.data)]

    def error(self, faults: Iterable[FieldError]) -> InputError:
        """In an order book, the faults name lines."""
        listed = list(faults)[: limits.ERRORS]
        return InputError.at(self.source, map(self._by_line, listed) if self.lines else listed)

    def _by_line(self, fault: FieldError) -> FieldError:
        field = re.sub(r"^\[(\d+)\]\.?", lambda row: f"line {self.lines[int(row[1])]}: ", fault.field)
        return fault._replace(field=field.rstrip(": "))


def _has_tenant(document: object) -> bool:
    return isinstance(document, dict) and "tenant" in document


def read_requests(path: str | Path, options: TableOptions = NO_OPTIONS) -> RequestFile:
    name = str(path)
    texts = read_texts(path, options.encoding, ENCODING_ADVICE)
    if len(texts) > 1:
        books = {sheet: text for sheet, text in texts.items() if is_order_book(text, options.columns)}
        texts = books if len(books) == 1 else {name: read_text(path)}  # That asks which sheet.
    ((source, text),) = texts.items()
    if is_export(text):
        raise InputError(f"{source}: is an export, not a file of requests; an export goes in place of the topology")
    if _TABLES.search(name) or (not _DOCUMENTS.search(name) and _is_table(text, options)):
        book = read_order_book(text, source, options)
        if not book:
            raise InputError(f"{source}: has headers but no request")
        return RequestFile(list(book.values()), source, tuple(book))
    return RequestFile(parse_document(_COUNT_IN_THOUSANDS.sub(r'\1"\2"', text), source), source)


def _is_table(text: str, options: TableOptions) -> bool:
    return not _FIELD.search(text, 0, 10_000) and is_order_book(text, options.columns)


def is_order_book(text: str, columns: Columns = NO_COLUMNS) -> bool:
    with suppress(InputError):
        return _header(readings(text, ""), columns) is not None
    return False


def read_order_book(text: str, source: str, options: TableOptions) -> dict[int, dict[str, Any]]:
    """The documents, by their line. An empty cell leaves its field to the template."""
    tables = readings(text, source)
    options.columns.check_fields(list(_HEADERS))
    options.columns.check_headers(tables, source)
    if not (found := _header(tables, options.columns)):
        raise InputError(f"{source}: no row has the headers id and template; name them with --column id=HEADER")
    return dict(_Book(*found, options).documents())


def _fields(row: Row, columns: Columns) -> list[str | None]:
    chosen = columns.found(row.cells)
    named = {choice.field for choice in chosen.values()}
    known = [_FIELDS.get(simplified(cell)) for cell in row.cells]
    return [chosen[n].field if n in chosen else "ignore" if field in named else field for n, field in enumerate(known)]


def _header(tables: list[Table], columns: Columns) -> tuple[Table, Row] | None:
    for table in tables:
        for row in table.head():
            fields = set(_fields(row, columns))
            named = "template" in {*map(simplified, row.cells), *(choice.field for choice in columns.choices)}
            if {"id", "template"} <= fields and (named or fields & {"users", "success_probability"}):
                return table, row
    return None


class _Book:
    def __init__(self, table: Table, header: Row, options: TableOptions) -> None:
        self._table, self._header, self._options = table, header, options
        self._rows = [row for row in table.filled_rows() if row.line > header.line and row.cells != header.cells]
        self._positions = self._columns()
        self._order = options.date_order or evident_order(map(open_date, self._cells("start", "end", "date")))
        self._mark = options.decimal or self._decimal_mark()

    def _columns(self) -> dict[str, int]:
        """Each field's position. An unknown column is an error: it might hold the SLA or a cancellation."""
        header, positions = self._header, dict[str, int]()
        fields = _fields(header, self._options.columns)
        plain = {simplified(cell) for cell in header.cells}
        for index, (cell, field) in enumerate(zip(header.cells, fields, strict=True)):
            if field is None and cell and any(any(row.cells[index : index + 1]) for row in self._rows):
                advice = f"pass --column FIELD={cell!r:.60}, or --column ignore={cell!r:.60}"
                message = f"unknown column {cell!r:.60} ({nearest(cell, _HEADERS)}); {advice}"
                raise self._table.error(header.line, message)
            # Beside `id`, a `name` is only a note.
            if field in (None, "ignore") or (field in ("id", "template") and field in plain - {simplified(cell)}):
                continue
            if field in _NUMBERS and (scale := stated_scale(cell)):
                advice = "write the numbers in full, and take it out of the header"
                raise self._table.error(header.line, f"{cell!r:.60}: {scale!r:.40} is not applied; {advice}")
            if positions.setdefault(str(field), index) != index and self._adds_to(positions[str(field)], index):
                both = f"{header.cells[positions[str(field)]]!r:.60} and {cell!r:.60}"
                raise self._table.error(header.line, f"{both} both look like {field}; pass --column {field}=HEADER")
        return positions

    def _adds_to(self, first: int, other: int) -> bool:
        """False for a repeated column that is empty, or a copy."""
        pairs = (("".join(row.cells[first : first + 1]), "".join(row.cells[other : other + 1])) for row in self._rows)
        return self._header.cells[first] != self._header.cells[other] or any(two not in ("", one) for one, two in pairs)

    def _cell(self, row: Row, field: str) -> str:
        cell = "".join(row.cells[self._positions[field] :][:1]) if field in self._positions else ""
        empty = () if field == "id" else _EMPTY[:4] if field == "tenant" else _EMPTY  # A tenant may be called NA.
        return "" if cell.lower() in empty else cell

    def _cells(self, *fields: str) -> Iterator[str]:
        return (self._cell(row, field) for row in self._rows for field in fields)

    def _decimal_mark(self) -> DecimalMark | None:
        """The only decimal mark that fits every number. If there is none, each number is judged alone."""
        marks: set[DecimalMark] = {"point", "comma"}
        for digits, _ in filter(None, map(split_cell, self._cells(*_NUMBERS))):
            marks &= number_readings(digits).keys()
        return marks.pop() if len(marks) == 1 else None

    def documents(self) -> Iterator[tuple[int, dict[str, Any]]]:
        width = len(self._header.cells)
        readers = dict.fromkeys(("id", "template", "tenant"), self._cell) | dict.fromkeys(_NUMBERS, self._number)
        readers |= dict.fromkeys(("start", "end"), self._time)
        readers |= dict.fromkeys(("survives", "allow_single_points"), lambda row, field: self._cell(row, field).lower())
        for row in self._rows:
            if row.cells[0].startswith("#") and not any(row.cells[1:]):
                continue
            for field in self._positions:
                if is_failed_formula(cell := self._cell(row, field)):
                    raise self._table.error(row.line, f"{field}: {cell} is a formula that failed; correct it")
            if not self._cell(row, "template"):
                is_rule = all(cell in _EMPTY[:4] for cell in row.cells)  # Nothing but dashes.
                if is_rule or simplified(next(filter(None, row.cells))) in _TOTALS:
                    continue
                raise self._table.error(row.line, "template: is required")
            if any(row.cells[width:]):
                raise self._table.too_wide(row.line, len(row.cells), width)
            document: dict[str, Any] = {}
            for field, read in readers.items():
                try:
                    if (value := read(row, field)) != "":
                        document[field] = value
                except ValueError as error:
                    raise self._table.error(row.line, f"{field}: {error}") from None
            yield row.line, document

    def _number(self, row: Row, field: str) -> Any:
        value: Any = _CURRENCY.sub("", self._cell(row, field)) if field == "income" else self._cell(row, field)
        if value and (parts := split_cell(value)) and value[0] not in "<>":
            digits, unit = parts
            percent = re.search("%|percent", self._header.cells[self._positions[field]], re.IGNORECASE)
            unit = unit or ("%" if percent else self._delay_unit() if field == "max_delay_ms" else "")
            value = digits + unit
            # Sheets mix conventions, so other cells do not prove that three digits after a mark are decimals.
            grouped = MAYBE_THOUSANDS.fullmatch(digits.replace(",", "."))
            doubtful = grouped and field in ("users", "income") and not self._options.decimal
            if self._mark and not (doubtful and to_float(digits, self._mark) < 1000):
                value = f"{to_float(digits, self._mark)!r}{unit}" if unit else to_float(digits, self._mark)
        if field == "users" and (kind := self._cell(row, "distribution").lower()):
            if kind not in _HEADLINES:
                raise ValueError(f"a table can choose {' or '.join(_HEADLINES)}, not {kind!r:.60}; use a template")
            return {"distribution": kind, _HEADLINES[kind]: value or None}
        return value

    def _delay_unit(self) -> str:
        index = self._positions["max_delay_ms"]
        choice = self._options.columns.found(self._header.cells).get(index)
        return (choice and choice.unit) or split_attribute(self._header.cells[index])[1]

    def _time(self, row: Row, field: str) -> str:
        day, cell, clock = (self._cell(row, name) for name in ("date", field, f"{field}_time"))
        text = " ".join(filter(None, (cell, clock)))
        if not text:
            if day:
                raise ValueError(f"the date {day!r:.60} needs a time of day")
            return ""
        if _CLOCK_FIRST.match(text):
            text = f"{day or self._cell(row, 'start').partition(' ')[0]} {text}".strip()
        if not re.search(r"\d[:.T]\d\d(?![\d.])|\d:\d\d", text):
            raise ValueError(f"{text!r:.60} needs a time of day, such as 18:00")
        try:
            moment = booking_time(text, self._zone(row, field), self._order)
        except ValueError as error:
            raise ValueError(f"{error}{', or pass --date-order' * ('the month' in str(error))}") from None
        if not isinstance(moment, datetime) or moment.tzinfo is None:
            raise ValueError(f"{text!r:.60} has no time zone; add one, or pass --timezone such as Europe/Paris")
        return moment.isoformat()

    def _zone(self, row: Row, field: str) -> tzinfo | None:
        names = (field, f"{field}_time", "date", "start", "start_time")
        headers = (self._header.cells[self._positions[name]] for name in names if name in self._positions)
        bracketed = (match[1] for header in headers if (match := re.search(r"[(\[]([^()\[\]]+)[)\]]$", header)))
        for name in () if self._cell(row, "timezone") else bracketed:
            with suppress(ValueError):  # It may be a format, or "local".
                return booking_zone(name)
        name = self._cell(row, "timezone") or self._options.timezone or ""
        return booking_zone(name) if name else None
