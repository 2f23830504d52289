"""Which imported attribute is which field of a topology, and its unit: in its name, or in another attribute."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from slicewright.formats.headers import snake_case, split_attribute
from slicewright.formats.tables import is_failed_formula
from slicewright.formats.units import DELAY_SECONDS, KILOMETRES, known_unit
from slicewright.model.resource_names import SPELLINGS
from slicewright.model.units import Dimension, dimension_of, quantity, units_of
from slicewright.model.written_numbers import DecimalMark, is_missing, split_cell, to_float

Path = tuple[str, ...]

_UNIT = re.compile(
    r"(?:(.+?)_?)??(?:units?|uom|unit_of_measure|einheit|unité|unidade?|unità|eenheid)(?:_\d+)?"
    r"|(?:units?|einheit|unité|unidad)_(?:of_|de_)?(.+)"
)
_CANDIDATES = 32  # Amounts that one unit is tried on; this keeps the time linear.


def _spellings(table: dict[Path, str]) -> dict[str, Path]:
    return {name: path for path, names in table.items() for name in names.split()}


_NODE_FIELDS = _spellings(
    {
        **{("capacity", resource): names for resource, names in SPELLINGS.items()},
        ("fixed_cost",): "fixed_cost fixedcost",
        ("position", "latitude"): "latitude lat position_latitude position_lat",
        ("position", "longitude"): "longitude lon lng long position_longitude position_lon",
        ("loopback", "bandwidth"): "loopback loopback_bandwidth",
        ("loopback", "unit_cost"): "loopback_unit_cost",
    }
)
_NODE_FIELDS |= _spellings(
    {
        ("capacity", "cpu"): "kerne cpu_kerne cœurs coeurs núcleos nucleos",
        ("capacity", "memory"): "arbeitsspeicher hauptspeicher mémoire memoire memoria memória",
        ("capacity", "storage"): "festplatte stockage disque almacenamiento disco",
    }
)
_LINK_FIELDS = _spellings(
    {
        ("bandwidth",): "bandwidth capacity speed bw rate link_speed linkspeed",
        ("delay_ms",): "delay latency",
        ("unit_cost",): "unit_cost unitcost",
        ("length_km",): "length distance dist cable_length fibre_length fiber_length link_length",
        ("background", "mean"): "background_mean",
        ("background", "std"): "background_std",
    }
)
_LINK_FIELDS |= _spellings(
    {
        ("bandwidth",): "bandbreite kapazität débit debit bande_passante capacité ancho_de_banda capacidad velocidad",
        ("delay_ms",): "latenz verzögerung latence délai latencia retardo",
        ("length_km",): "länge entfernung longueur distancia",
    }
)
_NODE_WORDS = {name for name, path in _NODE_FIELDS.items() if path[0] == "capacity"}
_LINK_WORDS = {*_LINK_FIELDS, "rtt", "km", "mbps", "gbps", "count", "quantity", "qty", "lanes", "members"}
_PER_RESOURCE = (
    (re.compile(r"capacity_(.+)|(.+)_capacity"), "capacity"),
    (re.compile(r"unit_cost_(.+)|(.+?)_(?:unit_)?cost"), "unit_cost"),
)
_BACKGROUND = re.compile(r"background_(.+)_(mean|std)")
_DEGREES = re.compile(r"[°\s]|deg(rees?)?", re.IGNORECASE)
_MILLISECONDS = {name: float(1000 * seconds) for name, seconds in DELAY_SECONDS.items()}
_OWN_UNITS: dict[Path, dict[str, float]] = {("length_km",): KILOMETRES, ("delay_ms",): _MILLISECONDS}


class Field(NamedTuple):
    path: Path
    unit: str = ""  # From the attribute's name, for numbers without their own.

    def number(self, value: Any, mark: DecimalMark, beside: str = "") -> float:
        """`beside` is the unit that another attribute gives. Raises ValueError."""
        own = ""
        if isinstance(value, str):
            if not (parts := split_cell(value)):
                raise ValueError(f"expected a number, got {value!r:.60}")
            value, own = to_float(parts[0], mark), parts[1]
        unit = own or self.unit
        if beside and unit and not math.isclose(self._converted(1, unit), self._converted(1, beside)):
            raise ValueError(f"is in {unit!r:.30}, but the unit beside it is {beside!r:.30}; keep one")
        return self._converted(quantity(value, "plain"), unit or beside)

    def takes(self, unit: str) -> bool:
        try:
            self._converted(1, unit)
        except ValueError:
            return False
        return True

    def _converted(self, number: float, unit: str) -> float:
        if unit and (units := _OWN_UNITS.get(self.path)):
            if unit.lower() not in units:
                examples = "km, m, mi or ft" if units is KILOMETRES else "s, ms, us or ns"
                raise ValueError(f"the unit {unit!r:.30} does not fit here; use {examples}")
            return number * units[unit.lower()]
        if self.path[0] == "position" and (compass := _DEGREES.sub("", unit).upper()) in ("", "N", "E", "S", "W"):
            return math.copysign(number, -1) if compass in ("S", "W") else number
        dimension = self._dimension()
        if re.fullmatch(r"(?i)[kmgt]i ?b", unit) and dimension == "size":  # As a header in capitals has it.
            unit = f"{unit[0].upper()}iB"
        if unit not in units_of(dimension) and (spelled := known_unit(unit)) and spelled.base:
            with suppress(ValueError):  # The message should show the unit as it was written.
                return quantity(f"{number * spelled.factor:.15g} {spelled.base}", dimension)
        return quantity(f"{number!r} {unit}", dimension)

    def _dimension(self) -> Dimension | None:
        if self.path[0] == "capacity" or (self.path[0] == "background" and len(self.path) == 3):
            return dimension_of(self.path[1])
        return "rate" if self.path[-1] in ("bandwidth", "mean", "std") else "plain"


def node_field(attribute: str, resources: Collection[str] = ()) -> Field | None:
    """`resources` are further names that mean a capacity."""
    if attribute in resources:
        return Field(("capacity", attribute))
    if (path := tuple(attribute.split(".")))[0] in ("capacity", "unit_cost") and len(path) == 2 and path[1].isalnum():
        return Field(path)
    name, unit = split_attribute(attribute)
    if name in _NODE_FIELDS:
        return Field(_NODE_FIELDS[name], unit)
    if match := _BACKGROUND.fullmatch(name):
        return Field(("background", match[1], match[2]), unit)
    for pattern, group in _PER_RESOURCE:
        if match := pattern.fullmatch(name):
            known = _NODE_FIELDS.get(match[1] or match[2], ("",))
            if match[1] or known[0] == "capacity":
                return Field((group, known[1] if known[0] == "capacity" else match[1]), unit)
    return None


@lru_cache(maxsize=1024)
def link_field(attribute: str) -> Field | None:
    if attribute.lower() == "linkspeedraw":
        return Field(("bandwidth",), "bps")
    name, unit = split_attribute(attribute)
    return Field(_LINK_FIELDS[name], unit) if name in _LINK_FIELDS else None


def is_numeric(attribute: str) -> bool:
    return bool(node_field(attribute) or link_field(attribute))


@lru_cache(maxsize=1024)
def may_be_amount(attribute: str, kind: str) -> bool:
    """Whether an unknown attribute looks like a capacity or a speed, as `Total RAM` does."""
    words = set(snake_case(attribute[:200]).split("_"))
    return bool(words & (_NODE_WORDS if kind == "node" else _LINK_WORDS))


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
        unit = "" if is_missing(str(value)) and not is_failed_formula(str(value)) else str(value).strip()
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
