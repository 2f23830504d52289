"""A table's body as compact columns, so that millions of rows fit in memory and convert at once."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import count, dropwhile, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from slicewright.formats.headers import split_header
from slicewright.formats.series.result import Indices
from slicewright.formats.tables import Progress, Table
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import is_missing

SAMPLE = 200  # How many cells are looked at to decide what a column holds.
Texts = NDArray[Any]
_TEXT = np.dtypes.StringDType()
_CHUNK = 500  # Rows; larger chunks outlive the garbage collector's young generation, which is much slower.


class Column(NamedTuple):
    header: str
    cells: Texts
    lines: Indices
    table: Table
    position: int
    field: str = ""  # This and `unit` are what --column says.
    unit: str = ""
    implied_unit: str = ""  # By a title, a row of units, or a header such as `%idle`.

    def has_unit(self) -> bool:
        return bool(self.unit or self.implied_unit or split_header(self.header)[1])

    def sample(self) -> list[str]:
        return list(islice((cell for cell in self.cells if not is_missing(cell)), SAMPLE))

    def mapped(self, change: Callable[[str], str]) -> "Column":
        cells, rows = self.distinct()
        return self._replace(cells=np.array([change(cell) for cell in cells], _TEXT)[rows])

    def take(self, rows: NDArray[Any]) -> "Column":
        return self._replace(cells=self.cells[rows], lines=self.lines[rows])

    def distinct(self) -> tuple[list[str], Indices]:
        """The different cells in order of appearance, and each row's index among them."""
        codes: dict[str, int] = defaultdict(count().__next__)
        indices = np.fromiter(map(codes.__getitem__, self.cells), np.intp, len(self.cells))
        return list(codes), indices

    def error(self, cell: str, message: str) -> InputError:
        """An error at the first row that holds `cell`."""
        line = int(self.lines[np.argmax(self.cells == cell)])
        return self.table.error(line, f"column {self.header!r:.80}: {message}")


def read_columns(table: Table, headers: list[str], first_line: int, progress: Progress | None) -> list[Column]:
    width = len(headers)
    rows = _fitted(table, dropwhile(lambda row: row[0] < first_line, table.rows(progress)), width)
    blocks, numbers = [np.empty((0, width), _TEXT)], [np.empty(0, np.intp)]
    while chunk := list(islice(rows, _CHUNK)):
        lines, cells = zip(*chunk, strict=True)
        blocks.append(np.strings.strip(np.array(cells, _TEXT)))
        numbers.append(np.array(lines))
    all_lines = np.concatenate(numbers)
    return [
        Column(header, np.concatenate([block[:, index] for block in blocks]), all_lines, table, index)
        for index, header in enumerate(headers)
    ]


def _fitted(table: Table, rows: Iterator[tuple[int, list[str]]], width: int) -> Iterator[tuple[int, list[str]]]:
    for row in rows:
        line, cells = row
        if len(cells) == width:
            yield row
        elif cells and not cells[0].startswith("#"):
            if "".join(cells[width:]).strip():
                raise table.too_wide(line, len(cells), width)
            yield line, cells[:width] + [""] * (width - len(cells))
