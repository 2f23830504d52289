"""Finds a table's header among title rows, the columns that hold the time, and the rows that hold samples."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slicewright.formats.headers import implied_unit, simplified, split_header
from slicewright.formats.series.cells import Column, read_columns
from slicewright.formats.series.time_parts import TimeColumn, find_parts, joined_time
from slicewright.formats.series.times import is_numeric_time
from slicewright.formats.tables import Choice, Columns, Progress, Row, Table, is_failed_formula, readings
from slicewright.formats.units import known_unit
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import is_missing, split_cell
from slicewright.model.written_times import looks_like_date

TIME_FIELDS = ("time", "date", "year", "month", "day", "hour", "minute", "second", "zone")
FIELDS = (*TIME_FIELDS, "series", "node", "resource", "source", "target", "value", "unit", "ignore")

_TIME_NAMES = re.compile(
    r"(unix|epoch|sample|utc|local)?(timestamp|datetime|time|date|epoch)(utc|local|ms|us|ns|s|sec|seconds|millis)?"
    r"|ts|t|ds|clock|unix|seconds?|minutes?|hours?|days?|zeit|zeitstempel|datum|fecha|hora|heure|uhrzeit|stunde"
)
_DIGITS = re.compile(r"[12]\d{9}(\d{3}){0,3}([.,]\d*)?:?|20\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6}|[ _-]\d[\d:]{1,7})?")
_ID = re.compile(r"(?:id|ci|cgi|no|number)$", re.IGNORECASE)
_SADF = ["hostname", "interval", "timestamp"]


class TableShape(NamedTuple):
    table: Table
    headers: list[str]
    first_line: int
    time: list[TimeColumn]
    units: list[str]  # For each column, from a row of units, a title row or its header; "" when there is none.
    title: str
    chosen: dict[int, Choice]
    is_sadf: bool


class _Start(NamedTuple):
    header: Row | None
    body: Row  # The first row of samples.
    column: int  # The one that holds the time, or a part of it.


def find_layouts(text: str, source: str, columns: Columns) -> Iterator[TableShape]:
    """One for each section: `sadf` and joined exports go on under another header."""
    table, rows, start = _first_start(text, source, columns)
    sections = list(_sections(table, start.header, start.column)) if start.header else [table]
    if start.header or not all(re.fullmatch(r"column \d+", choice.header) for choice in columns.choices):
        columns.check_headers(sections, source)
    for index, section in enumerate(sections):
        rows = section.head()
        found = (_start_by_choice(rows, columns) or _under_time_header(rows) or _by_cells(rows)) if index else start
        if found:
            yield _layout(section, rows, found, columns)
        elif rows[1:]:
            raise section.error(rows[0].line, "found no column of times under this header")


def has_times(text: str, columns: Columns) -> bool:
    try:
        return bool(_first_start(text, "", columns)[2].body.cells)
    except InputError:
        return False


def _first_start(text: str, source: str, columns: Columns) -> tuple[Table, list[Row], _Start]:
    if not text or text.isspace():
        raise InputError(f"{source}: is empty")
    heads = [(table, table.head()) for table in readings(text, source)]
    heads.sort(key=lambda reading: _splits_at_padding(*reading))
    for find in (lambda rows: _start_by_choice(rows, columns), _under_time_header, _by_cells, _time_header_alone):
        for table, rows in heads:
            if start := find(rows):
                return table, rows, start
    columns.check_headers([table for table, _ in heads], source)
    raise InputError(f"{source}: found no column of times beside values; name one with --column time=HEADER")


def _sections(table: Table, header: Row, column: int) -> Iterator[Table]:
    """Splits the table wherever a new, different header row has the same time column."""
    text, headers = table.text, _headers(header)
    name, edge = re.escape(headers[column]), re.escape(table.separator) + r'\s"\ufeff#'
    begin, first_line, end, line = 0, 1, 0, 1
    for match in re.finditer(rf"{name}(?<![^{edge}]{name})(?![^{edge}])", text) if name else ():
        if match.start() < end:
            continue
        line += text.count("\n", end, match.start())
        at, end = text.rfind("\n", 0, match.start()) + 1, text.find("\n", match.start()) % (len(text) + 1)
        if line <= header.line or text.count('"', at, end) % 2:
            continue
        row = Table(text[at:end].lstrip("\ufeff"), table.source, table.separator, line).head()[0]
        is_comment = row.cells[0].startswith("#") and not header.cells[0].startswith("#")
        if is_comment or headers[column] not in (cells := _headers(row)) or cells == headers or not _is_header(row):
            continue
        if column < len(cells) and _is_time(cells[column]):
            continue
        yield Table(text[begin:at].lstrip("\ufeff"), table.source, table.separator, first_line)
        begin, first_line, headers, column = at, line, cells, cells.index(headers[column])
    yield Table(text[begin:].lstrip("\ufeff"), table.source, table.separator, first_line)


def _headers(row: Row) -> list[str]:
    return [row.cells[0].lstrip("# "), *row.cells[1:]]


def _splits_at_padding(table: Table, rows: list[Row]) -> bool:
    """Where a tab follows each comma, the comma is the separator."""
    return table.separator == "\t" and all(cell.endswith(",") for row in rows for cell in row.cells[:-1])


def is_time_header(header: str) -> bool:
    return bool(_TIME_NAMES.fullmatch(simplified(header)))


def _is_time(cell: str) -> bool:
    return is_numeric_time(cell) or _is_moment(cell)


def _is_moment(cell: str) -> bool:
    return looks_like_date(cell) or bool(_DIGITS.fullmatch(cell))


def _is_header(row: Row) -> bool:
    """`Date, 2040-01-31` is a title row. A series may be named by a number of eight digits."""
    moments = (cell for cell in row.cells if _is_moment(cell) and not (len(cell) == 8 and cell.isdecimal()))
    return sum(map(bool, row.cells)) > 1 and not any(moments)


def _time_headers(row: Row) -> list[int]:
    return [index for index, cell in enumerate(row.cells) if is_time_header(cell)] if _is_header(row) else []


def _start_by_choice(rows: list[Row], columns: Columns) -> _Start | None:
    """Takes the row that matches most `--column` options for the header, if they name the date or time."""
    dated = [choice for choice in columns.choices if choice.field in ("date", "time", "day")]
    headers = [row for row in rows if Columns(tuple(dated)).found(row.cells) and _is_header(row)]
    if not headers:
        return None
    header = max(headers, key=lambda row: len(columns.found(row.cells)))
    column = next(index for index, choice in columns.found(header.cells).items() if choice.field in TIME_FIELDS)
    below = (row for row in rows if row.line > header.line and any(map(_is_time, row.cells)))
    return _Start(header, next(below, Row(header.line + 1, [])), column)


def _under_time_header(rows: list[Row]) -> _Start | None:
    for index, header in enumerate(rows):
        named = _time_headers(header)
        for body in rows[index + 1 : index + 4] if named else ():
            columns = [column for column in named if column < len(body.cells) and _is_time(body.cells[column])]
            if columns:
                return _Start(header, body, max(columns, key=lambda column: _is_moment(body.cells[column])))
            if _time_headers(body):
                break
    return None


def _by_cells(rows: list[Row]) -> _Start | None:
    """Finds the first row of samples by its time, for a table whose header is unknown or missing."""
    for index, body in enumerate(rows):
        moments = [column for column, cell in enumerate(body.cells) if _is_moment(cell)]
        if not moments:
            continue
        # An id of ten digits passes for an epoch time.
        names = dict(enumerate(rows[index - 1].cells)) if index else {}
        column = max(moments, key=lambda at: (looks_like_date(body.cells[at]), not _ID.search(names.get(at, ""))))
        others = [cell for other, cell in enumerate(body.cells) if other != column]
        if any(split_cell(cell) or is_missing(cell) for cell in others) and not body.cells[0].startswith("#"):
            following = rows[index + 1].cells[column : column + 1] if index + 1 < len(rows) else []
            if all(map(_is_moment, following)):
                above = rows[index - 1] if index else Row(0, [])
                if body.cells[0].endswith(":") and len(above.cells) == len(body.cells) - 1:  # As rrdtool fetch prints.
                    above = above._replace(cells=["time", *above.cells])
                return _Start(above if len(above.cells) == len(body.cells) else None, body, column)
    return None


def _time_header_alone(rows: list[Row]) -> _Start | None:
    """A time header with no valid time under it. Reading the rows then reports what is wrong."""
    for header in rows:
        if named := _time_headers(header):
            return _Start(header, Row(header.line + 1, []), named[0])
    return None


def _layout(table: Table, rows: list[Row], start: _Start, columns: Columns) -> TableShape:
    header, body, column = start
    headers = _headers(header) if header else [f"column {index + 1}" for index in range(len(body.cells))]
    chosen = columns.found(headers)
    for field, times in Counter(choice.field for choice in chosen.values()).items():
        if field in TIME_FIELDS and times > 1 + (field == "time"):  # Two of `time` are a date and a time of day.
            raise InputError(f"--column: {field} is given for {times} columns of {table.source}; keep one")
    samples = [row for row in rows if row.line >= body.line and not row.cells[0].startswith("#")]
    time = find_parts(headers, samples, column, {position: choice.field for position, choice in chosen.items()})
    if not header:
        headers = _made_up_headers(body, [part.position for part in time])
    above = [row for row in rows if row.line < (header or body).line]
    titles = {simplified(key): value for key, value in map(_title, above)}
    is_sadf = headers[:3] == _SADF
    units = [implied_unit(name, is_sadf) or _title_unit(titles) for name in headers]
    first_line = header.line + 1 if header else body.line
    for row in rows:
        if first_line <= row.line < body.line and not any(cell[:1].isdigit() for cell in row.cells):
            first_line = row.line + 1
            for index, cell in enumerate(row.cells[: len(units)]):
                units[index] = cell.strip("[]()") if known_unit(cell.strip("[]()")) else units[index]
    return TableShape(table, headers, first_line, time, units, titles.get("title", ""), chosen, is_sadf)


def _made_up_headers(body: Row, time: list[int]) -> list[str]:
    headers = ["time" if index in time else f"column {index + 1}" for index in range(len(body.cells))]
    numeric = [index for index, cell in enumerate(body.cells) if index not in time and split_cell(cell)]
    if len(numeric) == 1:
        headers[numeric[0]] = "value"
    return headers


def _title(row: Row) -> tuple[str, str]:
    filled = [cell for cell in row.cells if cell]
    key, value = filled[:2] if len(filled) > 1 else filled[0].partition(":")[::2]
    return (key, value.strip()) if value else ("title", key)


def _title_unit(titles: dict[str, str]) -> str:
    for key in ("verticallabel", "unit", "units", "yaxis"):
        if known_unit(label := titles.get(key, "")):
            return label
        if unit := split_header(label)[1]:
            return unit
    return split_header(titles.get("title", ""))[1]


def read_body(layout: TableShape, progress: Progress | None, notes: list[str]) -> tuple[Column, list[Column]]:
    """The time column and the other columns, without blank rows, comments, repeated headers and totals."""
    columns = read_columns(layout.table, layout.headers, layout.first_line, progress)
    for position, choice in layout.chosen.items():
        columns[position] = columns[position]._replace(field=choice.field, unit=choice.unit)
    for position, unit in enumerate(layout.units):
        columns[position] = columns[position]._replace(implied_unit=unit)
    first = layout.time[0].position
    if clock := next((part for part in layout.time if part.role == "hour"), None):
        columns[first] = _filled_down(columns[first], columns[clock.position])
    time = columns[first]
    skipped = (time.cells == time.header) | (time.cells == "\ufeff" + time.header)
    failed = 0
    for row in np.flatnonzero(np.strings.startswith(columns[0].cells, "#") | np.strings.startswith(time.cells, "#")):
        skipped[row] |= first == 0 or not _is_time(time.cells[row])  # A comment, or an annotation of InfluxDB's.
        failed += is_failed_formula(time.cells[row])
    if layout.is_sadf:
        skipped |= columns[1].cells == "-1"  # A restart or a comment.
    timeless = np.flatnonzero((time.cells == "") & ~skipped)
    if lost := failed + sum(any(column.cells[row] for column in columns) for row in timeless):
        notes.append(f"rows without a time left out: {lost:,}")
    skipped[timeless] = True
    rows = np.flatnonzero(~skipped)
    end = len(rows)
    while end and not time.cells[rows[end - 1]][0].isdigit() and not looks_like_date(time.cells[rows[end - 1]]):
        end -= 1
    if 0 < end < len(rows):
        notes.append(f"the rows from line {time.lines[rows[end]]} on have no time and are left out")
        rows = rows[:end]
    if len(rows) < len(skipped):
        columns = [column.take(rows) for column in columns]
    if not len(rows):
        return columns[first], []
    used = {part.position for part in layout.time}
    others = [column for position, column in enumerate(columns) if position not in used]
    for other in (other for other in others if other.header == time.header and not other.field):
        if (differing := other.cells[(other.cells != columns[first].cells) & (other.cells != "")]).size:
            raise other.error(
                differing[0], "is repeated with other times; save the tables that stand side by side apart"
            )
    return joined_time({part.role: columns[part.position] for part in layout.time}, notes), others


def _filled_down(dates: Column, clock: Column) -> Column:
    """Fills in blank dates, as reports write the date only beside the first hour of each day."""
    rows = np.arange(len(dates.cells))
    blank = np.flatnonzero(dates.cells == "")
    blank = blank[np.array([cell[:1].isdigit() for cell in clock.cells[blank]], bool)]
    if not len(blank):
        return dates
    rows[blank] = np.maximum.accumulate(np.where(dates.cells != "", rows, 0))[blank]
    return dates._replace(cells=dates.cells[rows])
