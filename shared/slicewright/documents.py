"""Reading JSON, JSON Lines and YAML however they were saved. The one place where bytes become data."""

import codecs
import gzip
import io
import json
import os
import re
import sys
import zlib
from pathlib import Path
from typing import Any

from slicewright.model import limits
from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.request import Request
from slicewright.model.templates import BUILT_IN, Templates, parse_templates
from slicewright.model.topology import Topology
from slicewright.syntax_hints import json_hint
from slicewright.workbooks import is_spreadsheet, sheet_texts
from slicewright.yaml_reader import parse_yaml

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SHEET = re.compile(r"(.*?\.xls[xm])#(.+)", re.IGNORECASE)
_SAVE_AS_UTF8 = "save it as UTF-8"
# A declaration that can be read as ASCII is not in UTF-16, whatever it claims.
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["'](?!utf)([\w.-]{1,40})""", re.IGNORECASE)
_NOT_CHARACTER_SETS = ("punycode", "idna", "unicode-escape", "raw-unicode-escape", "undefined")  # Some are quadratic.
_JSON_TOKEN = re.compile(r'(?P<text>"(?:[^"\\]|\\.)*+")(?P<colon>\s*:)?|[{}]')
_SPACE = re.compile(r"\s*")


def load_topology(path: str | Path) -> Topology:
    return parse(Topology, read_document(path), str(path))


def load_requests(path: str | Path, templates: Templates = BUILT_IN) -> list[Request]:
    """From JSON, JSON Lines, YAML, or a table with one request in each row."""
    from slicewright.request_files import read_requests  # It builds on this module.

    return read_requests(path).parse(templates)


def load_templates(path: str | Path) -> Templates:
    """A mapping of names to templates, each checked."""
    return parse_templates(read_document(path), str(path))


def read_bytes(path: str | Path) -> bytes:
    """The file's content; `-` is standard input."""
    try:
        return sys.stdin.buffer.read() if str(path) == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def read_text(path: str | Path, encoding: str | None = None, advice: str = _SAVE_AS_UTF8) -> str:
    """The file's text, unpacked if it is gzipped. `advice` ends the message about bytes that are not text.

    A workbook gives its only sheet, or the one named as in `book.xlsx#Links`, as delimited text.
    """
    texts = read_texts(path, encoding, advice)
    if len(texts) > 1:
        raise InputError(f"{path}: has several sheets; name one of {', '.join(map(repr, texts)):.500}")
    return next(iter(texts.values()))


def read_texts(path: str | Path, encoding: str | None = None, advice: str = _SAVE_AS_UTF8) -> dict[str, str]:
    """Internal. As `read_text`, but with every sheet of a workbook, each under the path that names it."""
    named = None if os.path.lexists(path) else _SHEET.fullmatch(str(path))
    file, sheet = named.groups() if named else (str(path), None)
    data = read_bytes(file)
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(data, file)
    if data.startswith(b"RRD\0"):
        raise InputError(f"{file}: is an rrdtool database; read what `rrdtool fetch FILE AVERAGE --start -4w` prints")
    if not is_spreadsheet(data):
        return {str(path): decode(data, file, encoding, advice)}
    sheets = sheet_texts(data, file, sheet)
    return {f"{file}#{name}" if len(sheets) > 1 else str(path): text for name, text in sheets.items()}


def _unpacked(data: bytes, source: str) -> bytes:
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{source}: is a damaged gzip file", code="malformed", status=400) from None
    if len(unpacked) > limits.UNPACKED_BYTES:
        raise InputError(f"{source}: unpacks to more than {limits.UNPACKED_BYTES:,} bytes", code="limit_exceeded")
    return unpacked


def read_document(path: str | Path) -> Any:
    """A file's data. Several JSON values or YAML documents in one file make a list."""
    return parse_document(read_text(path), str(path))


def parse_document(text: str, source: str) -> Any:
    """The data in the text of the file named `source`, without the `$schema` that editors look for."""
    is_json = Path(source).suffix.lower() in (".json", ".jsonl", ".ndjson")
    document = parse_json(text, source) if is_json else parse_text(text, source)
    if isinstance(document, dict):
        document.pop("$schema", None)
    return document


def decode(data: bytes, source: str, encoding: str | None = None, advice: str = _SAVE_AS_UTF8) -> str:
    """Text from UTF-8, UTF-16 or UTF-32, with newlines as `\\n`. A legacy code page is never guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _unmarked(data)
    try:
        if codecs.lookup(encoding).name in _NOT_CHARACTER_SETS:
            raise LookupError
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"{source}: unknown encoding {encoding!r:.60}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        message = f"{source}: line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}; {advice}"
        raise InputError(message, code="malformed", status=400) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> str:
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    declared = _XML_ENCODING.match(data)
    return declared[1].decode() if declared else "utf-8"


def parse_text(text: str, source: str, limit: int | None = None) -> Any:
    """JSON or YAML, whichever it is. `limit` bounds its bytes once aliases are written out."""
    if text.lstrip().startswith(("{", "[")):
        try:
            return parse_json(text, source)
        except InputError as error:
            if re.match(r'[\s\[{]*"', text):
                raise error from None
    return _one_or_list(parse_yaml(text, source, limit), source)


def parse_json(text: str, source: str) -> Any:
    """JSON, or JSON Lines. A repeated key is an error."""
    # Other threads run only while the decoder is in a Python function, so a large text gets one for each number.
    numbers: dict[str, Any] = {"parse_int": lambda digits: int(digits), "parse_float": lambda digits: float(digits)}
    decoder = json.JSONDecoder(object_pairs_hook=_distinct, **(numbers if len(text) > limits.REQUEST_BYTES else {}))
    values, position = [], 0
    try:
        while (position := _skip_space(text, position)) < len(text):
            value, position = decoder.raw_decode(text, position)
            values.append(value)
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}"
        cause += json_hint(text, error.pos)
    except RecursionError:
        raise _too_deep(source) from None
    except KeyError:
        cause = _repeated_key(text)
    except ValueError:
        cause = "a number has too many digits"
    else:
        _check_depth(values, source)
        return _one_or_list(values, source)
    raise InputError(f"{source}: {cause}", code="malformed", status=400)


def _skip_space(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def _distinct(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise KeyError
    return mapping


def _repeated_key(text: str) -> str:
    """Where it is, which the decoder does not tell. No value is quoted, as it may be a secret."""
    open_objects: list[set[str]] = []
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token["colon"]:
            if (key := json.loads(token["text"])) in open_objects[-1]:
                line = text.count("\n", 0, token.start()) + 1
                return f"line {line}: the key {key!r:.80} is repeated"
            open_objects[-1].add(key)
    return "a key is repeated"


def _check_depth(level: list[Any], source: str) -> None:
    for _ in range(limits.NESTING + 1):
        containers = [value for value in level if isinstance(value, dict | list)]
        if not containers:
            return
        level = [item for value in containers for item in (value.values() if isinstance(value, dict) else value)]
    raise _too_deep(source)


def _too_deep(source: str) -> InputError:
    return InputError(f"{source}: nested more than {limits.NESTING} levels deep", code="limit_exceeded")


def _one_or_list(values: list[Any], source: str) -> Any:
    if not values:
        raise InputError(f"{source}: is empty", code="malformed", status=400)
    return values[0] if len(values) == 1 else values
