"""Opens an export and hands it to the reader of its format."""

import re
import unicodedata
from pathlib import Path

from slicewright.formats.json_yaml import parse_json
from slicewright.formats.series.counters import settled
from slicewright.formats.series.delimited import read_delimited
from slicewright.formats.series.layout import FIELDS, has_times
from slicewright.formats.series.prometheus import read_reply
from slicewright.formats.series.result import SeriesFile
from slicewright.formats.tables import (
    ENCODING_ADVICE,
    NO_OPTIONS,
    Columns,
    Progress,
    TableOptions,
)
from slicewright.formats.text import read_texts
from slicewright.formats.times import zone_option
from slicewright.formats.unsupported import other_markup, unsupported_export
from slicewright.model.errors import InputError

_JSON = re.compile(r'(?:\s*+(?://|```).*+)*+\s*+(\{\s*+["}]|\[\s*+[{\]])')


def read_series(path: str | Path, options: TableOptions = NO_OPTIONS, progress: Progress | None = None) -> SeriesFile:
    """Every series in a file; `-` is standard input. `progress` is told the share done, from 0 to 1."""
    columns = options.columns
    columns.check_fields(FIELDS)
    zone = zone_option(options.timezone)
    source, text = _sheet(read_texts(path, options.encoding, ENCODING_ADVICE), str(path), columns)
    text = unicodedata.normalize("NFC", text)  # One spelling for each name.
    if message := unsupported_export(text) or other_markup(text):
        raise InputError(f"{source}: looks like {message}")
    if _JSON.match(text):
        if columns.choices:
            raise InputError(f"{source}: is JSON, and --column is for tables")
        found = read_reply(parse_json(text, source), source, options.same_time)
    else:
        found = read_delimited(text, source, options, zone, progress)
    if source != str(path):
        found.notes.insert(0, f"only {source} has a column of times; the other sheets are left out")
    if progress:
        progress(1.0)
    return settled(found, options.counters)


def _sheet(texts: dict[str, str], path: str, columns: Columns) -> tuple[str, str]:
    timed = [source for source, text in texts.items() if len(texts) == 1 or has_times(text, columns)]
    if len(timed) != 1:
        raise InputError(f"{path}: has several sheets; name one of {', '.join(map(repr, timed or texts)):.500}")
    return timed[0], texts[timed[0]]
