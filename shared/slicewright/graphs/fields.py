"""Which attribute of a foreign graph is which field of ours, and in what unit."""

import math
import re
from collections.abc import Collection
from functools import lru_cache
from typing import Any, NamedTuple

from slicewright.model.units import Dimension, dimension_of, quantity
from slicewright.written_numbers import DecimalMark, split_cell, to_float

Path = tuple[str, ...]


def _spellings(table: dict[Path, str]) -> dict[str, Path]:
    return {name: path for path, names in table.items() for name in names.split()}


_NODE_FIELDS = _spellings(
    {
        ("capacity", "cpu"): "cpu cpus cores vcpu vcpus",
        ("capacity", "memory"): "memory mem ram",
        ("capacity", "storage"): "storage disk",
        ("capacity", "wireless"): "wireless",
        ("capacity", "gpu"): "gpu gpus",
        ("fixed_cost",): "fixed_cost fixedcost",
        ("position", "latitude"): "latitude lat position_latitude position_lat",
        ("position", "longitude"): "longitude lon lng long position_longitude position_lon",
        ("loopback", "bandwidth"): "loopback loopback_bandwidth",
        ("loopback", "unit_cost"): "loopback_unit_cost",
    }
)
_LINK_FIELDS = _spellings(
    {
        ("bandwidth",): "bandwidth capacity speed bw rate link_speed linkspeed",
        ("delay_ms",): "delay latency",
        ("unit_cost",): "unit_cost unitcost",
        ("length_km",): "length distance dist",
        ("background", "mean"): "background_mean",
        ("background", "std"): "background_std",
    }
)
_UNIT_SUFFIX = re.compile(r"(.+?)_?(?<=_)([kmgt]?(?:bps|bit_s|b_s|bits?)|[kmgt]i?b|cores|ms|us|s|km|mi|miles|m)")
_PER_RESOURCE = (
    (re.compile(r"capacity_(.+)|(.+)_capacity"), "capacity"),
    (re.compile(r"unit_cost_(.+)|(.+?)_(?:unit_)?cost"), "unit_cost"),
)
_BACKGROUND = re.compile(r"background_(.+)_(mean|std)")
_DEGREES = re.compile(r"[°\s]|deg(rees?)?", re.IGNORECASE)
_KILOMETRES = {"": 1, "km": 1, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}


class Field(NamedTuple):
    path: Path
    unit: str = ""  # From the attribute's name, for numbers without their own.

    def number(self, value: Any, mark: DecimalMark) -> float:
        """Raises ValueError."""
        unit = self.unit
        if isinstance(value, str):
            if not (parts := split_cell(value)):
                raise ValueError(f"expected a number, got {value!r:.60}")
            value, unit = to_float(parts[0], mark), parts[1] or unit
        number = quantity(value, "plain")
        if self.path == ("length_km",) and unit in _KILOMETRES:
            return number * _KILOMETRES[unit]
        if self.path[0] == "position" and (compass := _DEGREES.sub("", unit).upper()) in ("", "N", "E", "S", "W"):
            return math.copysign(number, -1) if compass in ("S", "W") else number
        return quantity(f"{number!r} {unit}", self._dimension())

    def _dimension(self) -> Dimension | None:
        if self.path[0] == "capacity" or (self.path[0] == "background" and len(self.path) == 3):
            return dimension_of(self.path[1])
        if self.path[-1] in ("bandwidth", "mean", "std"):
            return "rate"
        return "delay" if self.path == ("delay_ms",) else "plain"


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


def link_field(attribute: str) -> Field | None:
    if attribute.lower() == "linkspeedraw":
        return Field(("bandwidth",), "bps")
    name, unit = _name_and_unit(attribute)
    return Field(_LINK_FIELDS[name], unit) if name in _LINK_FIELDS else None


def is_numeric(attribute: str) -> bool:
    return bool(node_field(attribute) or link_field(attribute))


@lru_cache(maxsize=1024)
def _name_and_unit(attribute: str) -> tuple[str, str]:
    """`Bandwidth (Mbit/s)`, `bandwidthMbps` and `bandwidth_mbps` all have the name `bandwidth`."""
    if bracketed := re.fullmatch(r"(.+?)[(\[](.*)[)\]]", attribute[:200].strip()):
        return _snake_case(bracketed[1]), bracketed[2].strip()
    name = _snake_case(attribute[:200])
    if not (match := _UNIT_SUFFIX.fullmatch(name)):
        return name, ""
    unit = re.sub(r"(bit_s|b_s|bits?)$", "bps", match[2])
    return match[1], unit.capitalize()[:-1] + "B" if unit.endswith("b") else unit


def _snake_case(name: str) -> str:
    return re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", name).lower()).strip("_")
