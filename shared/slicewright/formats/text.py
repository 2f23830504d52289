"""A file's text, however it was saved: in any Unicode encoding, gzipped, or as a workbook."""

import codecs
import gzip
import io
import os
import re
import sys
import zlib
from pathlib import Path

from slicewright.formats.workbooks import is_spreadsheet, sheet_texts
from slicewright.model import limits
from slicewright.model.errors import InputError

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
    """As `read_text`, but with every sheet of a workbook, each under the path that names it."""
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
