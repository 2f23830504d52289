"""What each column beside the time is for: naming a series, holding values, or giving their unit."""

import re
from typing import NamedTuple

from slicewright.model.written_times import looks_like_date
from slicewright.tables import simplified
from slicewright.written_numbers import split_cell
from slicewright.written_units import known_unit
from slicewright_producer.importers.series.cells import SAMPLE, Column
from slicewright_producer.importers.series.layout import is_time_header
from slicewright_producer.importers.series.unit_columns import is_unit_column

# These name a series even when their cells are numbers.
KEYS = re.compile(
    r"(series|metric|node|host|instance|machine|vm|item|device|link|interface|port|resource|sensor)(id|name)?"
    r"|name|label|key|ifindex|source|target|src|dst|field|measurement|units?"
)
# These do when their cells are whole numbers.
_NUMBERED = re.compile(
    r"(local)?(cell|site|sector|carrier|[eg]nodeb|[eg]nb|bts|vlan|port|slot|queue|circuit|tenant|slice|rack|shelf)"
    r"(id|no|nr|num|number|index|code)?|(cpu|core|gpu|disk|channel|object|server|node|link)(id|no|nr|index)"
    r"|n?[ep]?ci|n?[ce]*cgi|lac|tac|qci|5qi|plmn|earfcn|objid"
)
_ALSO_NAMES = ("cell", "site", "queue", "slice", "tenant", "rack", "carrier", "circuit")
_ID = re.compile(r"(?:^|[\W_])(?i:id|idx)$|[a-z]I[dD]$")
_IGNORED = re.compile(
    r"comments?|notes?|remarks?|status|quality|result|table|index|row|interval|unnamed0|year|month|week(day)?"
    r"|granularity(period)?|period|duration"
)


class Roles(NamedTuple):
    keys: list[Column]
    measured: list[Column]
    units: list[Column]
    unused: list[Column]


def find_roles(columns: list[Column], time: Column, is_sadf: bool) -> Roles:
    times = set(time.cells[:SAMPLE].tolist())
    one_row_each = len(times) == min(len(time.cells), SAMPLE)
    wide = one_row_each and not any(simplified(column.header) == "value" for column in columns)
    values_chosen = any(column.field == "value" for column in columns)
    roles = Roles([], [], [], [])
    for column in columns:
        name, sample = simplified(column.header), column.sample()
        if column.field:
            chosen = {"value": roles.measured, "unit": roles.units, "ignore": []}
            chosen.get(column.field, roles.keys).append(column)
        elif name == "value":
            (roles.unused if values_chosen else roles.measured).append(column)
        elif not column.header and (not sample or _counts_rows(column)):
            continue
        elif is_unit_column(column):
            roles.units.append(column)
        elif _is_aside(column, name, sample, time):
            roles.unused.append(column)
        elif _is_key(column, name, sample, wide) or (is_sadf and column.header.isupper() and column.position == 3):
            roles.keys.append(column)
        elif _ID.search(column.header):  # One that is new in every row numbers the rows.
            serial = len(times) > 1 and len(set(sample)) == len(sample)
            (roles.unused if serial else roles.keys).append(column)
        else:
            (roles.unused if values_chosen else roles.measured).append(column)
    if not roles.measured and roles.keys and not roles.keys[-1].field and split_cell(roles.keys[-1].cells[0]):
        roles.measured.append(roles.keys.pop())
    return roles


def _is_aside(column: Column, name: str, sample: list[str], time: Column) -> bool:
    if _IGNORED.fullmatch(name) or is_time_header(column.header) or (name == "ns" and time.header == "clock"):
        return True
    return bool(sample) and all(_is_written_time(cell) for cell in sample)


def _is_written_time(cell: str) -> bool:
    return looks_like_date(cell) or bool(re.fullmatch(r"[012]?\d:[0-5]\d(:[0-5]\d)?( ?[AP]M)?", cell))


def _is_key(column: Column, name: str, sample: list[str], wide: bool) -> bool:
    numbered = _NUMBERED.fullmatch(name) and not column.has_unit() and all(map(str.isdecimal, sample))
    if numbered and wide and name in _ALSO_NAMES:  # If its numbers change, `site` heads that site's load.
        return len(set(sample)) == 1
    return bool(numbered or KEYS.fullmatch(name)) or _are_names(sample, wide)


def _counts_rows(column: Column) -> bool:
    cells = column.cells[:SAMPLE].tolist()
    return any(cells == [str(number + start) for number in range(len(cells))] for start in (0, 1))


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
