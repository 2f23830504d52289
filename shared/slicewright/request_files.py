"""Internal. A file of requests in any form that is taken: JSON, JSON Lines, YAML, or an order book."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from slicewright import documents
from slicewright.model.errors import FieldError, InputError
from slicewright.model.request import Request
from slicewright.model.templates import Templates, parse_requests
from slicewright.order_books import TableOptions, is_order_book, read_order_book
from slicewright.tables import ENCODING_ADVICE

_TABLES = re.compile(r"\.(csv|tsv|xls[xm](#.*)?)(\.gz)?$", re.IGNORECASE)
_DOCUMENTS = re.compile(r"\.(jsonl?|ndjson|ya?ml)(\.gz)?$", re.IGNORECASE)
_FIELD = re.compile(r"""\b(id|template|functions)["']? ?:""")
# JSON would read these as small whole numbers. As text they are questioned, as in YAML.
_THOUSANDS = re.compile(r'("(?:users|count|n)"\s*:\s*)([1-9]\d{0,2}\.\d{3})(?![\deE])')


class RequestFile(NamedTuple):
    data: Any  # One document or a list.
    source: str
    lines: tuple[int, ...] = ()  # Of each document, in an order book.

    def parse(self, templates: Templates) -> list[Request]:
        try:
            return parse_requests(self.data, templates, self.source)
        except InputError as error:
            if not (self.lines and error.errors):
                raise
            raise InputError.at(self.source, map(self._by_line, error.errors)) from None

    def _by_line(self, fault: FieldError) -> FieldError:
        field = re.sub(r"^\[(\d+)\]\.?", lambda row: f"line {self.lines[int(row[1])]}: ", fault.field)
        return fault._replace(field=field.rstrip(": "))


def read_requests(path: str | Path, options: TableOptions | None = None) -> RequestFile:
    options, name = options or TableOptions(), str(path)
    texts = documents.read_texts(path, options.encoding, ENCODING_ADVICE)
    if len(texts) > 1:
        books = {sheet: text for sheet, text in texts.items() if is_order_book(text, options.columns)}
        texts = books if len(books) == 1 else {name: documents.read_text(path)}  # That asks which sheet.
    ((source, text),) = texts.items()
    if _TABLES.search(name) or (not _DOCUMENTS.search(name) and _is_table(text, options)):
        book = read_order_book(text, source, options)
        if not book:
            raise InputError(f"{source}: has headers but no request")
        return RequestFile(list(book.values()), source, tuple(book))
    return RequestFile(documents.parse_document(_THOUSANDS.sub(r'\1"\2"', text), source), source)


def _is_table(text: str, options: TableOptions) -> bool:
    return not _FIELD.search(text, 0, 10_000) and is_order_book(text, options.columns)
