"""Long and wide tables: some columns say which series a row belongs to, and the others hold values."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from slicewright.formats.headers import simplified, split_header
from slicewright.formats.names import spaced
from slicewright.formats.series.cells import Column
from slicewright.formats.series.layout import TableShape, find_layouts, read_body
from slicewright.formats.series.prometheus import labels_in
from slicewright.formats.series.result import Indices, SameTimeError, Series, SeriesFile, tidied
from slicewright.formats.series.roles import (
    KEYS,
    Roles,
    find_roles,
    further_keys,
    groups,
    one_spelling,
    series_codes,
    takes_turns,
    unit_columns,
)
from slicewright.formats.series.time_parts import are_days, at_clock, hours_in_headers
from slicewright.formats.series.times import read_times
from slicewright.formats.series.values import Values, question_grouping, read_values, telling_cells
from slicewright.formats.tables import Progress, TableOptions
from slicewright.formats.units import known_unit
from slicewright.model.errors import InputError
from slicewright.model.units import dimension_of
from slicewright.model.written_numbers import decimal_mark, is_missing


class _Piece(NamedTuple):
    """The rows of one series that are in the same unit and the same section of the file."""

    series: Series
    lines: Indices
    namesake: int  # Counts the columns before it that have the same header.


def read_delimited(
    text: str, source: str, options: TableOptions, zone: tzinfo, progress: Progress | None
) -> SeriesFile:
    notes: list[str] = []
    same: dict[object, list[_Piece]] = {}
    for layout in find_layouts(text, source, options.columns):
        for piece in _pieces(layout, options, zone, progress, notes):
            one = piece.series
            same.setdefault((one.name, one.unit, tuple(one.labels.items()), piece.namesake), []).append(piece)
    series = [_joined([piece.series for piece in pieces]) for pieces in same.values()]
    try:
        return tidied(series, notes, options.same_time)
    except SameTimeError as error:
        lines = np.concatenate([piece.lines for piece in list(same.values())[error.series]])[error.samples]
        advice = (
            "name the column that tells them apart with --column series=HEADER, pass --timezone if clocks went back"
        )
        raise InputError(
            f"{source}: lines {min(lines)} and {max(lines)}: {error}; {advice}, or {error.advice}"
        ) from None


def _pieces(
    layout: TableShape, options: TableOptions, zone: tzinfo, progress: Progress | None, notes: list[str]
) -> Iterator[_Piece]:
    source, separator = layout.table.source, layout.table.separator
    time, others = read_body(layout, progress, notes)
    wanted = any(choice.field == "value" for choice in options.columns.choices)
    if not len(time.cells) or (wanted and all(column.field != "value" for column in others)):
        return
    roles = find_roles(others, time, layout.is_sadf)
    if not roles.measured:
        raise InputError(f"{source}: found no column of numbers; name one with --column value=HEADER")
    if (clocks := hours_in_headers([column.header for column in roles.measured])) and are_days(time):
        notes.append("each row is read as a day, and its columns as the times of that day")
        time, roles = _one_row_each_hour(time, roles, clocks)
    times = read_times(time, zone, options.date_order, notes, zone_given=options.timezone is not None)
    roles = roles._replace(keys=one_spelling(roles.keys, times.earlier, notes))
    codes = series_codes(roles.keys, np.zeros(len(time.cells), np.intp))
    if found := further_keys(roles, codes, times.earlier, are_days(time)):
        headers = ", ".join(column.header for column in found)
        notes.append(f"rows that share a time are told apart by {headers:.200}; change that with --column")
        codes, roles = series_codes(found, codes), _with_keys(roles, found)
    for column in roles.measured:
        if len(roles.measured) > 1 and takes_turns(column, codes):
            notes.append(f"{column.header:.80} is read as a load; if it names the series, pass --column series=HEADER")
    if roles.unused:
        notes.append(f"columns left out: {', '.join(column.header for column in roles.unused):.300}")
    if (mark := options.decimal) is None:
        mark = decimal_mark(telling_cells(roles.measured, separator), separator, source)
        if mark == "point":
            question_grouping(roles.measured, time, notes)
        else:
            notes.append("numbers are read with a decimal comma; change that with --decimal")
    columns = [read_values(column, mark) for column in roles.measured]
    units = unit_columns(roles.measured, roles.units)
    for rows in groups(codes):
        labels, stamps = _labels(roles.keys, rows[0]), times.of(rows)
        namesakes: dict[str, int] = {}
        for values in columns:
            column = values.column
            namesake = namesakes[column.header] = namesakes.get(column.header, -1) + 1
            name, unit = split_header(_name(labels, column.header, alone=len(columns) == 1))
            title = {"title": layout.title} if layout.title else {}
            all_labels = title | {"column": column.header} | labels_in(name) | labels
            for part, row_unit in _by_unit(values, units.get(column.position), rows):
                declared = column.unit or row_unit or unit or split_header(column.header)[1] or column.implied_unit
                numbers, base = values.of(rows[part], declared, notes)
                yield _Piece(Series(name, all_labels, stamps[part], numbers, base), time.lines[rows[part]], namesake)


def _one_row_each_hour(days: Column, roles: Roles, clocks: list[str]) -> tuple[Column, Roles]:
    rows = np.arange(len(days.cells)).repeat(len(clocks))
    cells = np.stack([column.cells for column in roles.measured], axis=1).ravel()
    values = roles.measured[0]._replace(header="value", cells=cells, lines=days.lines[rows])
    hours = values._replace(cells=np.tile(np.array(clocks, cells.dtype), len(days.cells)))
    keys, _, units, unused = ([column.take(rows) for column in columns] for columns in roles._replace(measured=[]))
    return at_clock(days.take(rows), hours), Roles(keys, [values], units, unused)


def _with_keys(roles: Roles, found: list[Column]) -> Roles:
    positions = {column.position for column in found}
    keys, measured, units, unused = ([one for one in columns if one.position not in positions] for columns in roles)
    return Roles(sorted(keys + found, key=lambda column: column.position), measured, units, unused)


def _by_unit(values: Values, units: Column | None, rows: Indices) -> Iterator[tuple[Indices | slice, str]]:
    """The parts of `rows` for which the unit column says the same."""
    if units is None or values.column.unit or not (present := np.flatnonzero(np.isfinite(values.numbers[rows]))).size:
        yield slice(None), ""
        return
    written, codes = units.take(rows[present]).distinct()
    codes_of_rows = np.zeros(len(rows), np.intp)
    codes_of_rows[present] = codes
    stated = [cell for cell in written if not is_missing(cell)]
    in_header = split_header(values.column.header)[1]
    for part in groups(codes_of_rows):
        cell, own = written[codes_of_rows[part[0]]], rows[part]
        if not is_missing(cell):
            if in_header and known_unit(cell) not in (None, known_unit(in_header)):
                raise units.take(own).error(cell, f"says {cell!r:.40}, but the values' header says {in_header!r}")
            yield part, cell
        elif stated and not in_header and np.nan_to_num(values.numbers[own])[values.codes[own] == 0].any():
            raise units.take(own).error(cell, f"has no unit, where other rows have {stated[0]!r:.40}")
        else:
            yield part, in_header or next(iter(stated), "")


def _labels(keys: list[Column], row: int) -> dict[str, str]:
    labels: dict[str, str] = {}
    for key in keys:
        if cell := key.cells[row]:
            name = key.header.lower() if KEYS.fullmatch(key.header.lower()) else key.header
            name = key.field if key.field not in ("", "series") else name
            labels[name] = f"{labels[name]}/{cell}" if name in labels else cell
    return labels


def _name(labels: dict[str, str], header: str, *, alone: bool) -> str:
    """Such as `edge-0/cpu` or `edge-0->radio-0`, from the columns node and resource, or source and target."""
    parts = dict(labels)
    if "source" in parts and "target" in parts:
        parts["source"] += "->" + parts.pop("target")
    first = [parts.pop(key) for key in ("series", "source", "node") if key in parts]
    names = [*first, *parts.values()]
    if not (names and alone) or dimension_of(simplified(header)) in ("cores", "size"):
        names.append(header or "value")
    return spaced("/".join(names))


def _joined(same: list[Series]) -> Series:
    if len(same) == 1:
        return same[0]
    times, values = np.concatenate([one.times for one in same]), np.concatenate([one.values for one in same])
    return Series(same[0].name, same[0].labels, times, values, same[0].unit)
