"""What each column beside the time is for: naming a series, holding values, or giving their unit."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from slicewright.formats.headers import simplified
from slicewright.formats.names import spaced, spellings
from slicewright.formats.series.cells import SAMPLE, Column
from slicewright.formats.series.layout import is_time_header
from slicewright.formats.series.result import Floats, Indices
from slicewright.formats.units import known_unit
from slicewright.model.written_numbers import split_cell
from slicewright.model.written_times import looks_like_date

# These name a series even when their cells are numbers.
KEYS = re.compile(
    r"(series|metric|node|host|instance|machine|vm|item|device|link|interface|port|resource|sensor)(id|name)?"
    r"|name|label|key|ifindex|source|target|src|dst|field|measurement|units?"
)
# These name a series when their cells are whole numbers.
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

_PARTS = re.compile(r"cpu|core|processor|gpu|disk|channel|socket|thread|numa|index|table|.*id")
_MEASURE = re.compile(
    r"value|users|(?<!ac)count|load|usage|util|traffic|rate|bytes|bits|packets|errors|memory|avg|max|^min"
)

_UNIT = re.compile(r"unitofmeasure(?:ment)?|units?|uom|einheit|unit[ée]|unidad|unità")
_COUNTS = re.compile(r"count|samples|users|sessions|calls|errors|packets|drops|^num|coverage")

_NAMES = {"GE", "GbE", "Mo", "Go"}  # Kinds of port, a Monday, a language.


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


def series_codes(keys: Sequence[Column], codes: Indices) -> Indices:
    """`codes`, split further by the cells of `keys`."""
    for key in keys:
        cells, indices = key.distinct()
        codes = np.unique(codes * len(cells) + indices, return_inverse=True)[1] if codes.any() else indices
    return codes


def one_spelling(keys: list[Column], times: Floats, notes: list[str]) -> list[Column]:
    """The keys with each name spelled as it first is. Names in two cases stay apart if they have rows at one time."""
    keys = list(keys)
    for index, key in enumerate(keys):
        if any(spaced(cell) != cell for cell in key.distinct()[0]):
            key = keys[index] = key.mapped(spaced)
        ways = spellings(key.distinct()[0])
        if not (alike := next((names for names in ways.values() if len(names) > 1), None)):
            continue
        joined = key.mapped({name: names[0] for names in ways.values() for name in names}.__getitem__)
        others = series_codes(keys[:index] + keys[index + 1 :], np.unique(times, return_inverse=True)[1])
        is_one = len(np.unique(series_codes([joined], others))) == len(np.unique(series_codes([key], others)))
        keys[index] = joined if is_one else key
        outcome = "are read as one" if is_one else "are kept apart, as they share times"
        notes.append(
            f"names that differ only in case or form, such as {alike[0]!r:.80} and {alike[1]!r:.80}, {outcome}"
        )
    return keys


def groups(codes: Indices) -> Iterator[Indices]:
    """The rows of each code, in order of appearance."""
    order = np.argsort(codes, kind="stable")
    yield from sorted(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1), key=lambda rows: rows[0])


def further_keys(roles: Roles, codes: Indices, times: Floats, daily: bool) -> list[Column]:
    """The columns that tell apart rows which share a series and a time; none where that would be a guess."""
    moments, at = np.unique(times, return_inverse=True)
    _, slots, sizes = np.unique(codes * len(moments) + at, return_inverse=True, return_counts=True)
    if 2 * sizes[sizes > 1].sum() < len(times):
        # A few repeats are a fault of the export, not further series.
        return [column for column in roles.unused if column.header.lower() == "index" and takes_turns(column, codes)]

    def separated(columns: Sequence[Column]) -> int:
        return len(np.unique(series_codes(columns, slots)))

    possible = [column for column in roles.measured + roles.unused if _may_be_key(column, daily)]
    named = [column for column in possible if _PARTS.fullmatch(simplified(column.header))]
    # A key's values recur, so each series has about as many of them as rows at one time.
    widest = np.zeros(codes.max() + 1, np.intp)
    np.maximum.at(widest, codes, sizes[slots])
    most = min(2 * widest.sum(), len(times) // 2)
    recurring = [column for column in possible if len(np.unique(series_codes([column], codes))) <= most]
    named = [column for column in named if len(moments) == 1 or any(column is other for other in recurring)]
    named = [column for column in named if separated([column]) > len(sizes)]
    others = [column for column in recurring if all(column is not other for other in named)]
    whole = separated(roles.measured + named + others)  # Rows that are the same throughout need no telling apart.
    if separated(named) == whole:
        found = named
    elif len(enough := [column for column in others if separated([*named, column]) == whole]) == 1:
        found = named + enough
    else:
        found = named + [column for column in others if separated([*named, column]) > separated(named)]
        if enough or len(found) > len(named) + 2 or separated(found) < whole:
            return []
    positions = {column.position for column in found}
    return found if any(column.position not in positions for column in roles.measured) else []


def takes_turns(column: Column, codes: Indices) -> bool:
    """Whether a column such as `GPU` numbers parts that are polled one after another, each at its own time."""
    if not _PARTS.fullmatch(simplified(column.header)) or not _may_be_key(column, daily=False):
        return False
    cells, turns = column.take(codes == codes[0]).distinct()
    rounds = np.arange(len(turns)) % len(cells)
    return 1 < len(cells) <= len(turns) // 2 and bool((turns == rounds).mean() > 0.9)


def _may_be_key(column: Column, daily: bool) -> bool:
    name, sample = simplified(column.header), column.sample()
    if column.field or column.has_unit() or is_time_header(column.header) or _MEASURE.search(name) or not sample:
        return False
    if not all(re.fullmatch(r"-?\d{1,20}(\.0)?|[^\W\d].*", cell) for cell in sample):
        return False
    # Beside bare dates, small numbers under an unknown header may as well be hours.
    hours = daily and all(cell.isdecimal() and int(cell) <= 24 for cell in sample)
    return not hours or bool(_PARTS.fullmatch(name))


def is_unit_column(column: Column) -> bool:
    """Whether it holds units. The cells decide too, as a column `Unit` may also number pieces of equipment."""
    sample, name = set(column.sample()), simplified(column.header)
    known = [unit for cell in sample if (unit := known_unit(cell))]
    if _UNIT.fullmatch(name.rstrip("0123456789")):
        return bool(known) or not any(character.isdigit() for cell in sample for character in cell)
    if _UNIT.search(name):
        return bool(known)
    # `cpu` and `core` are also names, and so is a single letter.
    spelled = all(len(cell) > 1 or cell == "%" for cell in sample)
    amounts = all(unit.base in ("Gbit/s", "GB", "%") for unit in known)
    return bool(sample) and len(known) == len(sample) and spelled and amounts and not _NAMES & sample


def unit_columns(measured: list[Column], units: list[Column]) -> dict[int, Column]:
    """The unit column of each column of values that has one, by position."""
    found: dict[int, Column] = {}
    general = []
    names = {column.position: simplified(column.header) for column in measured}
    for unit in units:
        stem = _UNIT.sub("", simplified(unit.header))
        owners = [position for position, name in names.items() if stem and name == stem]
        owners = owners or [position for position, name in names.items() if len(stem) > 1 and stem in name]
        found |= dict.fromkeys(owners, unit)
        if not owners:
            general.append(unit)
    rest = [column for column in measured if column.position not in found]
    if len(rest) > 1:
        rest = [column for column in rest if not column.has_unit() and not _COUNTS.search(names[column.position])]
    if general and rest:
        leading = general[0].position < rest[0].position  # Each unit stands before its values, not after.
        for column in rest:
            before = [unit for unit in general if unit.position < column.position]
            after = general[len(before) :]
            if leading or after or len(general) == 1:
                found[column.position] = before[-1] if leading or not after else after[0]
    return found
