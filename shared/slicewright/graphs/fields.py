"""Which attribute of a foreign graph is which field of ours, and in what unit."""

import math
import re
from collections.abc import Collection
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from slicewright.model.resource_names import SPELLINGS
from slicewright.model.units import Dimension, dimension_of, quantity, units_of
from slicewright.written_numbers import DecimalMark, split_cell, to_float
from slicewright.written_units import known_unit

Path = tuple[str, ...]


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
_UNIT_SUFFIX = re.compile(
    r"(.+?)_(?:in_)?([kmgt]?(?:bps|bit_s|b_s|bits?)|[kmgt]i?b|bytes|(?:milli)?cores|[mun]?s(?:ec)?|(?:milli|micro)?seconds"
    r"|[kc]?m|mi|miles|ft|feet|(?:kilo)?met(?:er|re)s)"
)
_PER_RESOURCE = (
    (re.compile(r"capacity_(.+)|(.+)_capacity"), "capacity"),
    (re.compile(r"unit_cost_(.+)|(.+?)_(?:unit_)?cost"), "unit_cost"),
)
_BACKGROUND = re.compile(r"background_(.+)_(mean|std)")
_DEGREES = re.compile(r"[°\s]|deg(rees?)?", re.IGNORECASE)
_KILOMETRES = {
    name: factor
    for names, factor in (
        ("km kilometer kilometers kilometre kilometres", 1),
        ("m meter meters metre metres", 1e-3),
        ("cm centimeter centimeters centimetre centimetres", 1e-5),
        ("mi mile miles", 1.609344),
        ("ft foot feet", 3.048e-4),
        ("in inch inches", 2.54e-5),
    )
    for name in names.split()
}
_MILLISECONDS = {
    name: factor
    for prefixes, factor in ((("",), 1e3), (("m", "milli"), 1), (("u", "µ", "μ", "micro"), 1e-3), (("n", "nano"), 1e-6))
    for name in (prefix + word for prefix in prefixes for word in ("s", "sec", "second", "seconds"))
}
_OWN_UNITS: dict[Path, dict[str, float]] = {("length_km",): _KILOMETRES, ("delay_ms",): _MILLISECONDS}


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
                examples = "km, m, mi or ft" if units is _KILOMETRES else "s, ms, us or ns"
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
    name, unit = _name_and_unit(attribute)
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
    name, unit = _name_and_unit(attribute)
    return Field(_LINK_FIELDS[name], unit) if name in _LINK_FIELDS else None


def is_numeric(attribute: str) -> bool:
    return bool(node_field(attribute) or link_field(attribute))


@lru_cache(maxsize=1024)
def may_be_amount(attribute: str, kind: str) -> bool:
    """Whether a name that is no field of a node or link has the word for one, as in `Total RAM`."""
    words = set(snake_case(attribute[:200]).split("_"))
    return bool(words & (_NODE_WORDS if kind == "node" else _LINK_WORDS))


@lru_cache(maxsize=1024)
def _name_and_unit(attribute: str) -> tuple[str, str]:
    """`Bandwidth (Mbit/s)`, `bandwidthMbps` and `bandwidth_mbps` all have the name `bandwidth`."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.*)[)\]]", attribute[:200].strip()):
        return snake_case(bracketed[1]), bracketed[2].strip()
    if in_bytes := re.fullmatch(r"(.+?)([kKMGT]B(?:/s|ps))", attribute[:200].strip()):
        return snake_case(in_bytes[1]).removesuffix("_in"), in_bytes[2]
    name = snake_case(attribute[:200])
    if name in _NODE_FIELDS or not (match := _UNIT_SUFFIX.fullmatch(name)):
        return name, ""
    unit = re.sub(r"(bit_s|b_s|bits?)$", "bps", match[2]).replace("bytes", "B")
    return match[1], unit.capitalize()[:-1] + "B" if unit.endswith("b") else unit


@lru_cache(maxsize=1024)
def snake_case(name: str) -> str:
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", name).lower()).strip("_")
