"""Which rows belong to which series, also where only a column of numbers tells them apart."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from slicewright.tables import simplified
from slicewright_producer.importers.series.cells import Column
from slicewright_producer.importers.series.layout import is_time_header
from slicewright_producer.importers.series.result import Floats, Indices
from slicewright_producer.importers.series.roles import Roles

_PARTS = re.compile(r"cpu|core|processor|gpu|disk|channel|socket|thread|numa|index|table|.*id")
_MEASURE = re.compile(
    r"value|users|(?<!ac)count|load|usage|util|traffic|rate|bytes|bits|packets|errors|memory|avg|max|^min"
)


def series_codes(keys: Sequence[Column], codes: Indices) -> Indices:
    """`codes`, split further by the cells of `keys`."""
    for key in keys:
        cells, indices = key.distinct()
        codes = np.unique(codes * len(cells) + indices, return_inverse=True)[1] if codes.any() else indices
    return codes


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
