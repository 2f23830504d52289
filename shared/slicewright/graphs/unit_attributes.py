"""Units that stand beside their number, in another column or attribute."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from slicewright.graphs.fields import Field, Path, snake_case
from slicewright.written_numbers import is_missing

_UNIT = re.compile(
    r"(?:(.+?)_?)??(?:units?|uom|unit_of_measure|einheit|unité|unidade?|unità|eenheid)(?:_\d+)?"
    r"|(?:units?|einheit|unité|unidad)_(?:of_|de_)?(.+)"
)
_CANDIDATES = 32  # Amounts that one unit is tried on; this keeps the time linear.


class Attribute(NamedTuple):
    name: str
    value: Any
    meaning: Field | None
    unit: str = ""  # As another attribute gives it.


def with_units(found: dict[str, Any], field_of: Callable[[str], Field | None]) -> Iterator[Attribute]:
    """The attributes, less those that only hold the unit of another."""
    meanings = {name: field_of(name.removesuffix(".value")) for name in found}
    numbers = {name: meaning for name, meaning in meanings.items() if meaning}
    spellings: dict[Path, list[str]] = {}
    for name, meaning in numbers.items():
        spellings.setdefault(meaning.path, []).append(name)
    units: dict[str, str] = {}
    spent, previous = set(), None
    for name, value in found.items():
        if (stem := unit_stem(name)) is None:
            previous = name if name in numbers else previous
            continue
        unit = "" if is_missing(str(value)) else str(value).strip()
        if named := field_of(stem) if stem else None:
            owners = [other for other in spellings.get(named.path, [])[:_CANDIDATES] if other != name]
            owners = [other for other in owners if snake_case(other) == stem] or owners
        elif stem or not unit:
            continue
        elif previous and previous not in units and numbers[previous].takes(unit):
            owners = [previous]
        else:  # A bare `unit` may also be a place in a rack, or a department.
            owners = [
                other for other in islice(numbers, _CANDIDATES) if other not in units and numbers[other].takes(unit)
            ]
        if named or owners:
            spent.add(name)
            units |= dict.fromkeys(owners, unit)
    for name, value in found.items():
        if name not in spent:
            yield Attribute(name, value, meanings[name], units.get(name, ""))


@lru_cache(maxsize=1024)
def unit_stem(attribute: str) -> str | None:
    """`speed` for `Speed unit`, "" for a bare `Unit`, and None for what holds no unit."""
    match = _UNIT.fullmatch(snake_case(attribute[:200]))
    return (match[1] or match[2] or "") if match else None
