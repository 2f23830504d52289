"""Internal. Delimited text as spreadsheets and monitoring programs save it."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from slicewright.model.errors import InputError

Progress = Callable[[float], None]

ENCODING_ADVICE = "save it as UTF-8, or pass --encoding, such as cp1252"
CELL_SEPARATOR = "\x1f"  # Between the cells of a workbook's sheet, where nothing needs guessing.

_SEPARATORS = ";\t|, "  # In order of preference: a comma may be a decimal mark, and a space part of a time.
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_BLOCK = 1 << 18
_HEAD_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """A text, and one way to split it."""

    text: str
    source: str
    separator: str
    first_line: int = 1  # Later for a section of a file.

    def rows(self, progress: Progress | None = None) -> Iterator[tuple[int, list[str]]]:
        """Each record with the line that it starts on."""
        lines = chain.from_iterable(_blocks(self.text, progress))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        line = self.first_line
        try:
            for cells in reader:
                following = self.first_line + reader.line_num
                # An open quote swallows the rows after it, which would then be lost in silence.
                if following > line + 1 and self.separator in cells[-1] and cells[-1].endswith("\n"):
                    raise self.error(line, "a quote is never closed")
                yield line, cells
                line = following
        except csv.Error:
            raise self.error(line, "a cell is too long; is a quote left open?") from None

    def filled_rows(self) -> Iterator[Row]:
        """The rows that hold anything, with their cells trimmed."""
        for line, cells in self.rows():
            if any(trimmed := [cell.strip() for cell in cells]):
                yield Row(line, trimmed)

    def head(self) -> list[Row]:
        return list(islice(self.filled_rows(), _HEAD_ROWS))

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.source}: line {line}: {message}")

    def too_wide(self, line: int, cells: int, headers: int) -> InputError:
        return self.error(line, f"has {cells} cells for {headers} columns; quote any that contains {self.separator!r}")


def readings(text: str, source: str) -> list[Table]:
    """The ways to split `text` into columns, the most regular first."""
    if CELL_SEPARATOR in text[:_BLOCK]:
        return [Table(text, source, CELL_SEPARATOR)]
    if text.startswith("```"):  # Pasted from Markdown. The lines stay, blank, so that messages count rightly.
        text = re.sub(r"(?m)^```.*", "", text)
    if declared := _DECLARED.match(text):
        return [Table("\n" + text[declared.end() :], source, declared[1])]
    regularity: dict[Table, int] = {}
    faults = []
    for table in (Table(text, source, separator) for separator in _SEPARATORS):
        try:
            widths = Counter(len(row.cells) for row in table.head() if len(row.cells) > 1)
        except InputError as fault:
            faults.append(fault)
            continue
        if widths:
            regularity[table] = 0 if table.separator == " " else max(widths.values())
    if faults and not any(regularity.values()):
        raise faults[0]
    return sorted(regularity, key=lambda table: -regularity[table]) or [Table(text, source, ",")]


def is_table_name(source: str) -> bool:
    """Whether the name is that of a CSV file, a workbook or one of its sheets."""
    return bool(re.search(r"\.(?:[ct]sv|xls[xm])(?:\.gz)?$|\.xls[xm]#", source, re.IGNORECASE))


def simplified(header: str) -> str:
    """A column's name without case, punctuation or a bracketed unit: `Link Speed (Mbps)` is `linkspeed`."""
    return re.sub(r"\[.*?\]|[(（].*?[)）]|[\W_]", "", header[:200].casefold())


def _blocks(text: str, progress: Progress | None) -> Iterator[list[str]]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield [f"{line}\n" for line in text[start:end].removesuffix("\n").split("\n")]
        if progress:
            progress(end / len(text))
        start = end
