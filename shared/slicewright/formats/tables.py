"""Delimited text as spreadsheets and monitoring programs save it, and the options that say how to read it."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Literal, NamedTuple

from slicewright.formats.headers import header_unit, simplified
from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.model.written_numbers import DecimalMark
from slicewright.model.written_times import DateOrder

Progress = Callable[[float], None]
SameTime = Literal["max", "mean"]  # How to join two values of a series at one time.
Counters = Literal["rate", "load"]  # What to make of a series that keeps rising.

ENCODING_ADVICE = "save it as UTF-8, or pass --encoding, such as cp1252"
CELL_SEPARATOR = "\x1f"  # Between the cells of a workbook's sheet, where nothing needs guessing.

_SEPARATORS = ";\t|, "  # In order of preference: a comma may be a decimal mark, and a space part of a time.
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# As Excel, LibreOffice and Google Sheets write them, in several languages.
_FAILED_FORMULA = re.compile(
    r"#(?:[¡¿]?[^\W\d][\w/ ]{1,12}[!?]|N/?[AVDB]|Н/Д|GETTING_DATA|#{2,})|(?:Err|Fehler): ?5\d\d", re.IGNORECASE
)
_BLOCK = 1 << 18
_HEAD_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table(NamedTuple):
    """Delimited text and its separator."""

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
    """`text` as a table under each separator that could be meant. The one with the most even rows comes first."""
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


def is_failed_formula(cell: str) -> bool:
    """Whether a spreadsheet wrote this in place of a value, as it does `#DIV/0!`."""
    return bool(_FAILED_FORMULA.fullmatch(cell.strip()))


def _blocks(text: str, progress: Progress | None) -> Iterator[list[str]]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK) + 1 or len(text)
        yield [f"{line}\n" for line in text[start:end].removesuffix("\n").split("\n")]
        if progress:
            progress(end / len(text))
        start = end


class Choice(NamedTuple):
    """One `--column FIELD=HEADER`."""

    field: str
    header: str
    unit: str = ""  # From `memory[MiB]=RAM`.

    def position(self, headers: Sequence[str]) -> int | None:
        """The column with exactly this header, or else the only one that matches without case, punctuation or unit."""
        if self.header in headers:
            return headers.index(self.header)
        for form in (_plain, simplified):
            wanted = form(self.header)
            if wanted and len(found := [index for index, header in enumerate(headers) if form(header) == wanted]) == 1:
                return found[0]
        return None


class Columns(NamedTuple):
    """All `--column` options. A field may be given twice, and each option applies to the tables with its header."""

    choices: tuple[Choice, ...] = ()

    @classmethod
    def parse(cls, options: Iterable[str] | None) -> "Columns":
        choices = []
        for option in options or ():
            field, _, header = (part.strip() for part in option.partition("="))
            if not field or not header:
                raise InputError(f"--column: expected FIELD=HEADER, not {option!r:.80}")
            with_unit = re.fullmatch(r"([^\[(]+)[\[(]([^\])]+)[\])]", field)
            field, unit = (with_unit[1].strip(), with_unit[2].strip()) if with_unit else (field, "")
            choices.append(Choice(field, unicodedata.normalize("NFC", header), unit))
        return cls(tuple(dict.fromkeys(choices)))

    def check_fields(self, known: Sequence[str]) -> None:
        for choice in self.choices:
            if choice.field not in known:
                raise InputError(f"--column: unknown field {choice.field!r:.60}; {nearest(choice.field, known)}")

    def check_headers(
        self, tables: Iterable[Table], source: str, names: Callable[[list[str]], list[str]] = list
    ) -> None:
        """Every chosen header must stand near the top of one of `tables`. `names` gives the headers of a row."""
        heads = [table.head() for table in tables] if self.choices else []
        for choice in self.choices:
            if all(choice.position(names(row.cells)) is None for head in heads for row in head):
                rows = (row.cells for head in heads for row in head[:20])
                headers = [cell for cell in max(rows, key=lambda cells: sum(map(bool, cells)), default=[]) if cell]
                hint = f"; {nearest(choice.header, headers)}" if headers else ""
                raise InputError(f"{source}: --column {choice.field}: no single column is {choice.header!r:.80}{hint}")

    def found(self, headers: Sequence[str]) -> dict[int, Choice]:
        """The choices that apply to these headers, by position, in the order given."""
        found: dict[int, Choice] = {}
        for choice in self.choices:
            if (index := choice.position(headers)) is not None and found.setdefault(index, choice) != choice:
                raise InputError(f"--column: {headers[index]!r:.80} is both {found[index].field} and {choice.field}")
        return found

    def renamed(self, row: Row) -> Row:
        """Renames each chosen header to its field, with its unit. A column already so named becomes `original NAME`."""
        found = self.found(row.cells)
        taken = {simplified(choice.field) for choice in found.values()}
        cells = [f"original {cell}" if simplified(cell) in taken else cell for cell in row.cells]
        for index, choice in found.items():
            unit = choice.unit or header_unit(row.cells[index])
            cells[index] = f"{choice.field} [{unit}]" if unit else choice.field
        return row._replace(cells=cells)


NO_COLUMNS = Columns()


class TableOptions(NamedTuple):
    """The user's answers to what a table leaves open: `--timezone`, `--date-order` and so on."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None
    columns: Columns = NO_COLUMNS
    same_time: SameTime | None = None
    counters: Counters | None = None


NO_OPTIONS = TableOptions()


def _plain(header: str) -> str:
    return " ".join(unicodedata.normalize("NFC", header).lstrip("# ").casefold().split())
