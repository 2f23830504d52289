"""Quantities as people write them, converted to cores, GB, Gbit/s and milliseconds."""

import math
import re
from decimal import Decimal
from functools import cache
from typing import Literal

from slicewright.model import limits
from slicewright.model.written_numbers import number_readings, split_cell

Dimension = Literal["cores", "size", "rate", "delay", "fraction", "plain"]

_DIMENSIONS: dict[str, Dimension] = {
    "cpu": "cores",
    "memory": "size",
    "storage": "size",
    "wireless": "rate",
    "bandwidth": "rate",
}
_EXAMPLES: dict[Dimension | None, str] = {
    "cores": "2 or 250m",
    "size": "16 GB or 512 MiB",
    "rate": "10 Gbps or 500 Mbit/s",
    "delay": "5 ms",
    "fraction": "0.99 or 99%",
    "plain": "12.5",
    None: "4, 16 GiB or 500 Mbps",
}
NUMBER_PATTERN = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?"
_QUANTITY = re.compile(rf"({NUMBER_PATTERN})\s*([^\d\s.,].*)?", re.ASCII)


def _unit_table() -> dict[str, tuple[Dimension, Decimal]]:
    table: dict[str, tuple[Dimension, Decimal]] = {}

    def add(dimension: Dimension, factor: Decimal | str, *names: str) -> None:
        table.update(dict.fromkeys(names, (dimension, Decimal(factor))))

    prefixes = {"": 1, "k": 10**3} | {p: 1000**n for n, p in enumerate("KMGTP", 1)}
    prefixes |= {f"{p}i": 1024**n for n, p in enumerate("KMGTP", 1)}
    for prefix, multiple in prefixes.items():
        giga = Decimal(multiple) / 10**9
        add("size", giga, f"{prefix}B", *([prefix] if prefix.endswith("i") else []))
        add("rate", giga, *(prefix + unit for unit in ("bps", "b/s", "bit/s", "bits/s", "bit")))
        add("rate", giga, f"{prefix.lower()}bps", f"{prefix.lower()}bit/s")
        if prefix:
            add("size", giga, f"{prefix.lower()}b")
        add("rate", giga * 8, f"{prefix}B/s", f"{prefix}Bps")
    add("rate", "1", "GE", "GbE")
    add("cores", "1", "core", "cores", "cpu", "cpus", "CPU", "vCPU", "vCPUs", "vcpu")
    add("cores", "0.001", "m", "m cores", "millicores")
    add("delay", "1", "ms")
    add("delay", "1000", "s")
    add("delay", "0.001", "us", "µs", "μs")
    add("fraction", "0.01", "%")
    return table


UNITS = _unit_table()


def dimension_of(resource: str) -> Dimension | None:
    """What a resource is measured in; None for a name that we do not know, which takes any unit."""
    return _DIMENSIONS.get(resource)


def quantity(value: object, dimension: Dimension | None) -> float:
    """A number, or text such as `500 Mbps`, in the base unit of `dimension`. Raises ValueError."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e300 else math.inf
    elif isinstance(value, str) and len(value) > limits.WRITTEN_LENGTH:
        raise ValueError(f"has {len(value):,} characters, too many for a number")
    elif isinstance(value, str) and (match := _QUANTITY.fullmatch(" ".join(value.split()))):
        number = float(Decimal(match[1]) * _factor(match[2], dimension))
    elif isinstance(value, str) and value.lstrip()[:1].isdigit() and (found := _grouped(value, dimension)) is not None:
        number = found
    else:
        raise ValueError(f"expected a number such as {_EXAMPLES[dimension]}, got {value!r:.60}")
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, got {value!r:.60}")
    return number


def _grouped(text: str, dimension: Dimension | None) -> float | None:
    """A number with a decimal comma or grouped digits, if it has only one reading."""
    digits, unit = split_cell(text) or ("", "")
    readings = set(number_readings(digits).values())
    factor = _factor(unit.strip(), dimension) if readings else Decimal(1)
    if len(readings) > 1 and dimension != "fraction":  # A fraction is never in the thousands.
        raise ValueError(f"{digits} may mean {min(readings):g} or {max(readings):g}; write one of these")
    return float(Decimal(repr(min(readings))) * factor) if readings else None


@cache
def units_of(dimension: Dimension | None) -> dict[str, Decimal]:
    """Each unit that fits, and what it is worth in the base unit."""
    fitting = (dimension,) if dimension else ("cores", "size", "rate")
    units = {name: factor for name, (found, factor) in UNITS.items() if found in fitting}
    if dimension in ("size", "rate"):  # `16G` and `10G` leave no doubt once the field is known.
        units |= {prefix: UNITS[f"{prefix}B"][1] for prefix in "kKMGT"}
    return units


def _factor(unit: str | None, dimension: Dimension | None) -> Decimal:
    if not unit:
        return Decimal(1)
    if (factor := units_of(dimension).get(unit)) is None:
        raise ValueError(f"the unit {unit!r:.30} does not fit here; write it like {_EXAMPLES[dimension]}")
    return factor
