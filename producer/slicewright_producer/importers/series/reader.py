"""Opens an export and hands it to the reader of its format."""

import re
import unicodedata
from pathlib import Path

from slicewright.documents import parse_json, read_text
from slicewright.tables import ENCODING_ADVICE, Progress
from slicewright.written_numbers import DecimalMark
from slicewright_producer.importers.series.delimited import read_delimited
from slicewright_producer.importers.series.prometheus import read_reply
from slicewright_producer.importers.series.result import SeriesFile
from slicewright_producer.importers.series.times import DateOrder, time_zone

_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[{\]])')


def read_series(
    path: str | Path,
    *,
    timezone: str = "UTC",
    date_order: DateOrder | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
) -> SeriesFile:
    """Every series in a file; `-` is standard input. `progress` is told the share done, from 0 to 1.

    `timezone` applies to times that name none. The other options settle what the file leaves ambiguous.
    """
    zone = time_zone(timezone)
    text = unicodedata.normalize("NFC", read_text(path, encoding, ENCODING_ADVICE))  # One spelling for each name.
    if _JSON.match(text):
        found = read_reply(parse_json(text, str(path)), str(path))
    else:
        found = read_delimited(text, str(path), zone, date_order, decimal, progress)
    if progress:
        progress(1.0)
    return found
