"""Long and wide tables: text columns say which series a row belongs to, and the others hold values."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from itertools import islice

import numpy as np

from slicewright.model.errors import InputError
from slicewright.model.units import dimension_of
from slicewright.model.written_times import DateOrder, looks_like_date
from slicewright.tables import Progress, simplified
from slicewright.written_numbers import DecimalMark, decimal_mark, is_missing, split_cell
from slicewright.written_units import known_unit, split_header
from slicewright_producer.importers.series.cells import Column, read_columns
from slicewright_producer.importers.series.layout import TableShape, find_layout, is_time_header
from slicewright_producer.importers.series.prometheus import labels_in
from slicewright_producer.importers.series.result import Indices, Series, SeriesFile, tidied
from slicewright_producer.importers.series.times import read_times
from slicewright_producer.importers.series.values import read_values, telling_cells

# These name a series even when their cells are numbers.
_KEYS = re.compile(
    r"(series|metric|node|host|instance|machine|vm|item|device|link|interface|port|resource|sensor)(id|name)?"
    r"|name|label|key|ifindex|source|target|src|dst|field|measurement|units?"
)
_IGNORED = re.compile(r"comments?|notes?|remarks?|status|quality|result|table|index|row|interval|unnamed0")
_SAMPLE = 200


def read_delimited(
    text: str, source: str, zone: tzinfo, order: DateOrder | None, mark: DecimalMark | None, progress: Progress | None
) -> SeriesFile:
    layout = find_layout(text, source)
    notes: list[str] = []
    time, others = _body(layout, progress, notes)
    if not len(time.cells):
        return tidied([], notes)
    times = read_times(time, zone, order, notes)
    keys, measured = _roles(others, _one_row_each(time), notes)
    if not measured:
        raise InputError(f"{source}: found no column of numbers; expected a header like timestamp,series,value")
    separator = layout.table.separator
    if mark is None:
        mark = decimal_mark(telling_cells(measured, separator), separator, source)
        if mark == "comma":
            notes.append("numbers are read with a decimal comma; change that with --decimal")
    columns = [read_values(column, mark) for column in measured]
    units = dict(zip(layout.headers, layout.units, strict=True))
    series = []
    for labels, rows in _groups(keys, len(time.cells)):
        row_unit = labels.pop("unit", "") or labels.pop("units", "")
        stamps = times.of(rows)
        for values in columns:
            header = values.column.header
            name, unit = split_header(_name(labels, header, alone=len(columns) == 1))
            declared = row_unit or unit or split_header(header)[1] or units.get(header, "")
            numbers, base = values.of(rows, declared, notes)
            series.append(Series(name, _labels(name, labels, header, layout.title), stamps, numbers, base))
    return tidied(_joined(series) if keys else series, notes)


def _body(layout: TableShape, progress: Progress | None, notes: list[str]) -> tuple[Column, list[Column]]:
    """The column of times and the other columns, without blank rows, comments, repeated headers and totals."""
    columns = read_columns(layout.table, layout.headers, layout.first_line, progress)
    time = columns[layout.time[0]]
    skipped = (time.cells == time.header) | (time.cells == "\ufeff" + time.header)
    skipped |= np.strings.startswith(columns[0].cells, "#") & (layout.time[0] == 0)
    timeless = np.flatnonzero(time.cells == "")
    if lost := sum(any(column.cells[row] for column in columns) for row in timeless):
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
    time = columns[layout.time[0]]
    for index in layout.time[1:]:
        time = time._replace(cells=time.cells + " " + columns[index].cells)
    return time, [column for index, column in enumerate(columns) if index not in layout.time]


def _one_row_each(time: Column) -> bool:
    return len(set(time.cells[:_SAMPLE].tolist())) == min(len(time.cells), _SAMPLE)


def _roles(columns: list[Column], one_row_each: bool, notes: list[str]) -> tuple[list[Column], list[Column]]:
    """The columns that name series, and those that hold values."""
    wide = one_row_each and not any(simplified(column.header) == "value" for column in columns)
    keys, measured, ignored = [], [], []
    for column in columns:
        name = simplified(column.header)
        sample = list(islice((cell for cell in column.cells if not is_missing(cell)), _SAMPLE))
        if name == "value":
            measured.append(column)
        elif not column.header and (not sample or _counts_rows(column)):
            continue
        elif _IGNORED.fullmatch(name) or is_time_header(column.header) or (sample and _are_dates(sample)):
            ignored.append(column.header)
        elif _KEYS.fullmatch(name) or (name == "id" and not _counts_rows(column)) or _are_names(sample, wide):
            keys.append(column)
        elif name != "id":
            measured.append(column)
    if ignored:
        notes.append(f"columns left out: {', '.join(ignored):.300}")
    if not measured and keys and split_cell(keys[-1].cells[0]):
        measured.append(keys.pop())
    return keys, measured


def _counts_rows(column: Column) -> bool:
    cells = column.cells[:_SAMPLE].tolist()
    return any(cells == [str(number + start) for number in range(len(cells))] for start in (0, 1))


def _are_dates(sample: list[str]) -> bool:
    return all(looks_like_date(cell) and ":" in cell for cell in sample)


def _are_names(sample: list[str], wide: bool) -> bool:
    """Mostly not numbers. `5gc` and `10.0.0.1` are names, but `5 MHz` is a number.

    In a `wide` table, words beside any number stand for missing values. Taken for names, they would split every series.
    """

    def is_number(cell: str) -> bool:
        digits, unit = split_cell(cell) or ("", "")
        address = re.fullmatch(r"\d+(\.\d+){3}", digits) and not re.fullmatch(r"\d+(\.\d{3}){3}", digits)
        return bool(digits and not address and (not unit or " " in cell or known_unit(unit)))

    numbers = sum(map(is_number, sample))
    return 2 * numbers < len(sample) and not (wide and numbers)


def _groups(keys: list[Column], count: int) -> Iterator[tuple[dict[str, str], Indices]]:
    """Each series' labels and rows, in order of appearance."""
    codes = np.zeros(count, np.intp)
    for key in keys:
        cells, indices = key.distinct()
        codes = np.unique(codes * len(cells) + indices, return_inverse=True)[1] if codes.any() else indices
    order = np.argsort(codes, kind="stable")
    for rows in sorted(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), key=lambda rows: rows[0]):
        yield {_label_name(key.header): key.cells[rows[0]] for key in keys if key.cells[rows[0]]}, rows


def _label_name(header: str) -> str:
    return header.lower() if _KEYS.fullmatch(header.lower()) else header


def _name(labels: dict[str, str], header: str, *, alone: bool) -> str:
    """Such as `edge-0/cpu` or `edge-0->radio-0`, from the columns node and resource, or source and target."""
    parts = dict(labels)
    if "source" in parts and "target" in parts:
        parts["source"] += "->" + parts.pop("target")
    first = [parts.pop(key) for key in ("series", "source", "node") if key in parts]
    names = [*first, *parts.values()]
    if not (names and alone) or dimension_of(simplified(header)) in ("cores", "size"):
        names.append(header or "value")
    return "/".join(names)


def _labels(name: str, own: dict[str, str], header: str, title: str) -> dict[str, str]:
    return ({"title": title} if title else {}) | {"column": header} | labels_in(name) | own


def _joined(series: list[Series]) -> list[Series]:
    """Rows of one series that differ only in their unit column belong together."""
    parts: dict[object, list[Series]] = {}
    for one in series:
        parts.setdefault((one.name, one.unit, tuple(one.labels.items())), []).append(one)
    return [
        Series(
            same[0].name,
            same[0].labels,
            np.concatenate([one.times for one in same]),
            np.concatenate([one.values for one in same]),
            same[0].unit,
        )
        for same in parts.values()
    ]
