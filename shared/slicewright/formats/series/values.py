"""A column of measurements, with the units that its cells carry."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slicewright.formats.series.cells import Column
from slicewright.formats.series.result import Floats, Indices
from slicewright.formats.units import Unit, known_unit
from slicewright.model.written_numbers import MAYBE_THOUSANDS, MISSING, DecimalMark, is_missing, split_cell, to_float

_THOUSANDS = re.compile(MAYBE_THOUSANDS.pattern + r"(?:\s*[^\d\s.,:+-]\D*)?")
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d\d")
_MOST_UNITS = 100


class Values(NamedTuple):
    """Each row's number, NaN when missing, and the index in `units` of what is written after it."""

    column: Column
    numbers: Floats
    codes: Indices
    units: list[str]

    def of(self, rows: Indices, declared: str, notes: list[str]) -> tuple[Floats, str | None]:
        """One series' values and their unit. Bare numbers are in the `declared` unit, if there is one."""
        numbers, codes = self.numbers[rows], self.codes[rows]
        present = np.isfinite(numbers)
        codes[~present] = -1
        written = {int(code): self.units[code] for code in np.unique(codes[present])}
        units = {code: _unit(text, declared, list(written.values())) for code, text in written.items()}
        # Zero is the same in every unit, and is often written without one.
        telling = [code for code in units if numbers[codes == code].any() or written[code]] or list(units)
        base = units[telling[0]].base if telling else None
        for code in telling:
            if units[code].base != base:
                first, other = (self.column.cells[rows[codes == which][0]] for which in (telling[0], code))
                raise self.column.error(other, f"{other!r:.40} and {first!r:.40} are not in the same kind of unit")
            numbers[codes == code] *= units[code].factor
            if base and units[code].factor != 1:
                notes.append(f"values in {written[code] or declared} are converted to {base}")
        return numbers, base


def read_values(column: Column, mark: DecimalMark) -> Values:
    if (numbers := _plain(column, mark)) is not None:
        return Values(column, numbers, np.zeros(len(numbers), np.intp), [""])
    cells, rows = column.distinct()
    numbers, codes = np.full(len(cells), np.nan), np.zeros(len(cells), np.intp)
    units = {"": 0}
    for index, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if not (parts := split_cell(cell)):
            raise column.error(cell, f"{cell!r:.60} is not a number; leave a missing value empty")
        try:
            numbers[index] = to_float(parts[0], mark)
        except ValueError as error:
            raise column.error(cell, str(error)) from None
        codes[index] = units.setdefault(parts[1], len(units))
        if len(units) > _MOST_UNITS:
            raise column.error(cell, "holds text, not amounts; pass --column series=HEADER or --column ignore=HEADER")
    return Values(column, numbers[rows], codes[rows], list(units))


def telling_cells(columns: list[Column], separator: str) -> Iterator[tuple[int, str]]:
    """The cells that may show the decimal mark, with their lines."""
    for column in columns:
        marked = (np.strings.find(column.cells, ",") >= 0) | (np.strings.find(column.cells, ".") >= 0)
        if marked.any():
            chosen = column if separator == ";" else column.take(marked)
            yield from zip(map(int, chosen.lines), chosen.cells, strict=True)


def question_grouping(columns: list[Column], time: Column, notes: list[str]) -> None:
    """Refuses or notes a point that may group thousands, as in `1.200` beside `950`.

    Dates such as 25.03.2026 suggest the same, above all with a unit as small as kbit/s.
    """
    dotted_dates = _DOTTED_DATE.match(time.cells[0])
    doubts, remarks = [], []
    for column in columns:
        pointed = column.cells[np.strings.find(column.cells, ".") >= 0]
        if not all(map(_THOUSANDS.fullmatch, pointed)):
            return
        if not len(pointed):
            continue
        padded = next((cell for cell in pointed if cell.partition(".")[2][2] == "0"), "")
        cell = padded or pointed[0]
        digits, unit = split_cell(cell) or (cell, "")
        readings = f"{cell!r} may mean {float(digits):g} or {digits.replace('.', '')}"
        mixed = any(re.fullmatch(rf"\d{{3}}\s*{re.escape(unit)}", other) for other in column.cells)
        small = (known := known_unit(unit)) and known.base and known.factor < 1e-5
        if (mixed and (padded or dotted_dates)) or (dotted_dates and small):
            doubts.append(column.error(cell, f"{readings}; pass --decimal point or --decimal comma"))
        elif dotted_dates:
            remarks.append(f"{readings}, and is read as the first; change that with --decimal comma")
    if doubts:
        raise doubts[0]
    notes += remarks[:1]


def _plain(column: Column, mark: DecimalMark) -> Floats | None:
    """The quick way, for a column of nothing but numbers and gaps."""
    cells = column.cells
    if mark == "comma":
        if (np.strings.find(cells, ".") >= 0).any():
            return None
        cells = np.strings.replace(cells, ",", ".")
    gaps = (cells == "") | np.strings.isalpha(cells)
    if not {word.lower() for word in set(cells[gaps])} <= MISSING:
        return None
    numbers = np.full(len(cells), np.nan)
    try:
        with np.errstate(over="ignore"):
            numbers[~gaps] = cells[~gaps].astype(float)
    except ValueError:
        return None
    return numbers


def _unit(written: str, declared: str, others: list[str]) -> Unit:
    if not written:
        return (known_unit(declared) or Unit(declared)) if declared else Unit(None)
    if unit := known_unit(written):
        if unit.base:
            return unit
        whole = _unit("", declared, others)
        return Unit(whole.base, whole.factor * unit.factor)
    # Grafana scales any unit, so one column may hold both `p/s` and `kp/s`.
    prefix, rest = known_unit(written[0]), written[1:].strip()
    if prefix and not prefix.base and any(other != written and other.endswith(rest) for other in others):
        return Unit(rest, prefix.factor)
    return Unit(written)
