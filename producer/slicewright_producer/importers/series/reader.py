"""Opens an export and hands it to the reader of its format."""

import re
import unicodedata
from pathlib import Path

from slicewright.columns import NO_COLUMNS, Columns
from slicewright.documents import parse_json, read_texts
from slicewright.model.errors import InputError
from slicewright.model.written_times import DateOrder
from slicewright.tables import ENCODING_ADVICE, Progress
from slicewright.written_numbers import DecimalMark
from slicewright_producer.importers.series.delimited import read_delimited
from slicewright_producer.importers.series.layout import has_times
from slicewright_producer.importers.series.options import FIELDS, Options
from slicewright_producer.importers.series.prometheus import read_reply
from slicewright_producer.importers.series.result import SameTime, SeriesFile
from slicewright_producer.importers.series.times import time_zone
from slicewright_producer.importers.unsupported_exports import other_markup, unsupported_export

_JSON = re.compile(r'(?:\s*+(?://|```).*+)*+\s*+(\{\s*+["}]|\[\s*+[{\]])')


def read_series(
    path: str | Path,
    *,
    timezone: str = "UTC",
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    columns: Columns = NO_COLUMNS,
    same_time: SameTime | None = None,
    progress: Progress | None = None,
) -> SeriesFile:
    """Every series in a file; `-` is standard input. `progress` is told the share done, from 0 to 1.

    `timezone` applies to times that name none. The other options settle what the file leaves ambiguous.
    """
    columns.check_fields(FIELDS)
    options = Options(time_zone(timezone), date_order, decimal, columns, same_time)
    source, text = _sheet(read_texts(path, encoding, ENCODING_ADVICE), str(path), columns)
    text = unicodedata.normalize("NFC", text)  # One spelling for each name.
    if message := unsupported_export(text) or other_markup(text):
        raise InputError(f"{source}: looks like {message}")
    if _JSON.match(text):
        if columns.choices:
            raise InputError(f"{source}: is JSON, and --column is for tables")
        found = read_reply(parse_json(text, source), source, same_time)
    else:
        found = read_delimited(text, source, options, progress)
    if source != str(path):
        found.notes.insert(0, f"only {source} has a column of times; the other sheets are left out")
    if progress:
        progress(1.0)
    return found


def _sheet(texts: dict[str, str], path: str, columns: Columns) -> tuple[str, str]:
    timed = [source for source, text in texts.items() if len(texts) == 1 or has_times(text, columns)]
    if len(timed) != 1:
        raise InputError(f"{path}: has several sheets; name one of {', '.join(map(repr, timed or texts)):.500}")
    return timed[0], texts[timed[0]]
