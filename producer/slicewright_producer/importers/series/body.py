"""The rows of a table that hold samples, as a column of times and the other columns."""

import numpy as np

from slicewright.model.written_times import looks_like_date
from slicewright.tables import Progress
from slicewright_producer.importers.series.cells import Column, read_columns
from slicewright_producer.importers.series.layout import TableShape
from slicewright_producer.importers.series.time_parts import joined_time


def read_body(layout: TableShape, progress: Progress | None, notes: list[str]) -> tuple[Column, list[Column]]:
    """Without blank rows, comments, repeated headers and totals."""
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
    skipped |= np.strings.startswith(columns[0].cells, "#") & (first == 0)
    if layout.is_sadf:
        skipped |= columns[1].cells == "-1"  # A restart or a comment.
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
    if not len(rows):
        return columns[first], []
    used = {part.position for part in layout.time}
    others = [column for position, column in enumerate(columns) if position not in used]
    return joined_time({part.role: columns[part.position] for part in layout.time}, notes), others


def _filled_down(dates: Column, clock: Column) -> Column:
    """Reports write the date only beside the first hour of each day."""
    rows = np.arange(len(dates.cells))
    blank = np.flatnonzero(dates.cells == "")
    blank = blank[np.array([cell[:1].isdigit() for cell in clock.cells[blank]], bool)]
    if not len(blank):
        return dates
    rows[blank] = np.maximum.accumulate(np.where(dates.cells != "", rows, 0))[blank]
    return dates._replace(cells=dates.cells[rows])
