"""Internal. `--column FIELD=HEADER`: the user says which column of a table holds which field."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from slicewright.model.base import nearest
from slicewright.model.errors import InputError
from slicewright.tables import Row, Table, simplified
from slicewright.written_units import header_unit


class Choice(NamedTuple):
    field: str
    header: str
    unit: str = ""  # From `memory[MiB]=RAM`.

    def position(self, headers: Sequence[str]) -> int | None:
        """The header as written, else without regard to case, punctuation or unit if that leaves one."""
        if self.header in headers:
            return headers.index(self.header)
        for form in (_plain, simplified):
            wanted = form(self.header)
            if wanted and len(found := [index for index, header in enumerate(headers) if form(header) == wanted]) == 1:
                return found[0]
        return None


class Columns(NamedTuple):
    """A field may be chosen several times. With several tables, each choice applies to those that have its header."""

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

    def check_headers(self, tables: Iterable[Table], source: str) -> None:
        """Every chosen header must stand near the top of one of `tables`."""
        heads = [table.head() for table in tables] if self.choices else []
        for choice in self.choices:
            if all(choice.position(row.cells) is None for head in heads for row in head):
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
        """Each chosen header becomes its field and keeps its unit. A column that had that name gives way."""
        found = self.found(row.cells)
        taken = {simplified(choice.field) for choice in found.values()}
        cells = [f"original {cell}" if simplified(cell) in taken else cell for cell in row.cells]
        for index, choice in found.items():
            unit = choice.unit or header_unit(row.cells[index])
            cells[index] = f"{choice.field} [{unit}]" if unit else choice.field
        return row._replace(cells=cells)


NO_COLUMNS = Columns()


def _plain(header: str) -> str:
    return " ".join(unicodedata.normalize("NFC", header).lstrip("# ").casefold().split())
