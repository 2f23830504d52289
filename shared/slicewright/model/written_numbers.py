"""Internal. Numbers in cells: decimal points or commas, grouped digits, and words that mean "no value"."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, get_args

from slicewright.model.errors import InputError

DecimalMark = Literal["point", "comma"]

MISSING = frozenset(
    {"", "-", "--", "—", "–", "?", "u", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nil", "undefined"}
    | {"\\n", "<na>", "no data", "missing", "unknown", "inf", "+inf", "-inf", "infinity", "∞", "#div/0!", "#value!"}
)
MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")  # 1.200 is 1.2 in English, and 1,200 in German.
_CELL = re.compile(
    r"[<>]?\s*(?P<number>[-+−]?(?:\d+(?:[.,'’\s]\d+)*[.,]?|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(?P<unit>[^\d\s.,:+-]\D*)?"
)
_GROUPED = r"[-+−]?[1-9]\d{0,2}(?:%s\d{2,3})*%s\d{3}"
_VALID = {
    mark: re.compile(rf"(?:[-+−]?\d*|{_GROUPED % (group, group)})(?:{point}\d*)?(?:[eE][-+]?\d+)?")
    for mark, point, group in (("point", r"\.", r"[,'’\s]"), ("comma", ",", r"[.'’\s]"))
}
_TO_PLAIN = {
    mark: str.maketrans(f"−{point}", "-.", f"{group}'’ \xa0\u202f\u2009")
    for mark, point, group in (("point", ".", ","), ("comma", ",", "."))
}


def split_cell(cell: str) -> tuple[str, str] | None:
    """The digits and the unit of a cell such as `1,27 GiB`; None when it is no number."""
    match = _CELL.fullmatch(cell.strip())
    return (match["number"], match["unit"] or "") if match else None


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def to_float(digits: str, mark: DecimalMark) -> float:
    """Raises ValueError when `digits` cannot be written with this decimal mark."""
    if not _VALID[mark].fullmatch(digits):
        raise ValueError(f"{digits!r:.60} is not a number with a decimal {mark}; see --decimal")
    return float(digits.translate(_TO_PLAIN[mark]))


def number_readings(digits: str) -> dict[DecimalMark, float]:
    """What `digits` is worth under each decimal mark that it can be written with."""
    found = {}
    for mark in get_args(DecimalMark):
        with suppress(ValueError):
            found[mark] = to_float(digits, mark)
    return found


def decimal_mark(cells: Iterable[tuple[int, str]], separator: str, source: str) -> DecimalMark:
    """A table's decimal mark, from the first of `cells` (line, text) that has only one reading, unlike `1,234`."""
    doubtful: tuple[int, str] | None = None
    whole_numbers = False
    for line, cell in cells:
        digits, _ = split_cell(cell) or ("", "")
        if "," not in digits and "." not in digits:
            whole_numbers |= bool(digits)
            continue
        point, comma = (bool(valid.fullmatch(digits)) for valid in _VALID.values())
        if point != comma:
            return "point" if point else "comma"
        if point:
            doubtful = doubtful or (line, digits)
    if doubtful is None:
        return "point"
    line, digits = doubtful
    # Spreadsheets separate with semicolons where the comma is the decimal mark.
    if "," in digits and separator == ";":
        return "comma"
    if "." in digits and not (separator == ";" and whole_numbers):
        return "point"
    readings = " or ".join(f"{to_float(digits, mark):g}" for mark in ("point", "comma"))
    raise InputError(f"{source}: line {line}: {digits!r} may mean {readings}; pass --decimal point or --decimal comma")
