"""Finds the header among title rows, and the columns that hold the time."""

import re
from typing import NamedTuple

from slicewright.model.errors import InputError
from slicewright.model.written_times import looks_like_date
from slicewright.tables import Row, Table, readings, simplified
from slicewright.written_numbers import is_missing, split_cell
from slicewright.written_units import known_unit, split_header
from slicewright_producer.importers.series.times import is_numeric_time

_TIME_NAMES = re.compile(
    r"(unix|epoch|sample|utc|local)?(timestamp|datetime|time|date|epoch)(utc|local|ms|us|ns|s|sec|seconds|millis)?"
    r"|ts|t|ds|clock|unix|seconds?|minutes?|hours?|days?|zeit|zeitstempel|datum|fecha|hora|heure|uhrzeit"
)
_TIME_OF_DAY = re.compile(r"\d{1,2}:\d\d.*")


class TableShape(NamedTuple):
    table: Table
    headers: list[str]
    first_line: int
    time: tuple[int, ...]  # One column, or a date's and a time of day's.
    units: list[str]  # For each column, from a row of units or a title row; "" when there is none.
    title: str


def find_layout(text: str, source: str) -> TableShape:
    if not text or text.isspace():
        raise InputError(f"{source}: is empty")
    heads = [(table, table.head()) for table in readings(text, source)]
    heads.sort(key=lambda reading: _splits_at_padding(*reading))
    for find in (_under_time_header, _by_cells, _time_header_alone):
        for table, rows in heads:
            if layout := find(table, rows):
                return layout
    raise InputError(f"{source}: found no column of times beside values; expected a header like timestamp,series,value")


def _splits_at_padding(table: Table, rows: list[Row]) -> bool:
    """Where a tab follows each comma, the comma is the separator."""
    return table.separator == "\t" and all(cell.endswith(",") for row in rows for cell in row.cells[:-1])


def is_time_header(header: str) -> bool:
    return bool(_TIME_NAMES.fullmatch(simplified(header)))


def _is_time(cell: str) -> bool:
    return is_numeric_time(cell) or looks_like_date(cell)


def _is_moment(cell: str) -> bool:
    return looks_like_date(cell) or bool(re.fullmatch(r"[12]\d{9}(\d{3}){0,3}([.,]\d*)?:?", cell))


def _time_headers(row: Row) -> list[int]:
    """Empty unless the row can be a header; `Date, 2040-01-31` is a title row."""
    if sum(map(bool, row.cells)) < 2 or any(map(_is_moment, row.cells)):
        return []
    return [index for index, cell in enumerate(row.cells) if is_time_header(cell)]


def _under_time_header(table: Table, rows: list[Row]) -> TableShape | None:
    for index, header in enumerate(rows):
        named = _time_headers(header)
        for body in rows[index + 1 : index + 4] if named else ():
            columns = [column for column in named if column < len(body.cells) and _is_time(body.cells[column])]
            if columns:
                column = max(columns, key=lambda column: _is_moment(body.cells[column]))
                return _layout(table, rows, header, body, column)
            if _time_headers(body):
                break
    return None


def _by_cells(table: Table, rows: list[Row]) -> TableShape | None:
    """For a header in words that we do not know, or none at all."""
    for index, body in enumerate(rows):
        column = next((column for column, cell in enumerate(body.cells) if _is_moment(cell)), None)
        if column is None:
            continue
        others = [cell for other, cell in enumerate(body.cells) if other != column]
        if any(split_cell(cell) or is_missing(cell) for cell in others) and not body.cells[0].startswith("#"):
            following = rows[index + 1].cells[column : column + 1] if index + 1 < len(rows) else []
            if all(map(_is_moment, following)):
                header = rows[index - 1] if index and len(rows[index - 1].cells) == len(body.cells) else None
                return _layout(table, rows, header, body, column)
    return None


def _time_header_alone(table: Table, rows: list[Row]) -> TableShape | None:
    """There are no rows, or their times are faulty, which reading them will report."""
    for header in rows:
        if named := _time_headers(header):
            return _layout(table, rows, header, Row(header.line + 1, []), named[0])
    return None


def _layout(table: Table, rows: list[Row], header: Row | None, body: Row, column: int) -> TableShape:
    time: tuple[int, ...] = (column,)
    if body.cells and ":" not in body.cells[column] and looks_like_date(body.cells[column]):
        time += tuple(index for index, cell in enumerate(body.cells) if _TIME_OF_DAY.fullmatch(cell))[:1]
    headers = [header.cells[0].lstrip("# "), *header.cells[1:]] if header else _made_up_headers(body, time)
    above = [row for row in rows if row.line < (header or body).line]
    titles = {simplified(key): value for key, value in map(_title, above)}
    units = [_title_unit(titles)] * len(headers)
    first_line = header.line + 1 if header else body.line
    for row in rows:
        if first_line <= row.line < body.line and not any(cell[:1].isdigit() for cell in row.cells):
            first_line = row.line + 1
            for index, cell in enumerate(row.cells[: len(units)]):
                units[index] = cell.strip("[]()") if known_unit(cell.strip("[]()")) else units[index]
    return TableShape(table, headers, first_line, time, units, titles.get("title", ""))


def _made_up_headers(body: Row, time: tuple[int, ...]) -> list[str]:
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
