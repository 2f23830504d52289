"""Columns that hold the unit of another column's values."""

import re

from slicewright.tables import simplified
from slicewright.written_units import known_unit
from slicewright_producer.importers.series.cells import Column

_UNIT = re.compile(r"unitofmeasure(?:ment)?|units?|uom|einheit|unit[ée]|unidad|unità")
_COUNTS = re.compile(r"count|samples|users|sessions|calls|errors|packets|drops|^num|coverage")
_SUFFIX = re.compile(r"(?<=\D)[ _]([KMGT]i?B|[kmgt]i?b|[KMGTkmgt]?bps)$")
_RATE = re.compile(r"(?:^|(?<=\D)[ _]|(?<=[a-z])(?=[KMG])|(?<=[rt]x))([KMGTkmgt](?:bps|bit[/_]s|B/s)|bps|bits?[/_]s)$")
_STORED = re.compile(r"mem|ram|disk|storage|size|used|free")

_NAMES = {"GE", "GbE", "Mo", "Go"}  # Kinds of port, a Monday, a language.


def implied_unit(header: str, is_sadf: bool) -> str:
    """The unit in a name such as `%idle`, `in_bps` or `mem_mb`. `site_gb` may be a country."""
    if header.startswith("%") or header.endswith("%"):
        return "%"
    if is_sadf:  # Its kilobytes have 1,024 bytes.
        return "KiB/s" if header.endswith("kB/s") else "KiB" if header.startswith("kb") else ""
    if rate := _RATE.search(header, max(0, len(header) - 10)):
        unit = rate[1].replace("_", "/")
        return unit if known_unit(unit) else ""
    if re.fullmatch(r"[KMGT]iB", header):
        return header
    unit = match[1] if (match := _SUFFIX.search(header[-10:])) else ""
    if unit.endswith("b"):
        return unit.upper().replace("I", "i") if _STORED.search(header.lower()) else ""
    return unit if known_unit(unit) else ""


def is_unit_column(column: Column) -> bool:
    """`Unit` may also number pieces of equipment, and units may stand under any header, or none."""
    sample, name = set(column.sample()), simplified(column.header)
    known = [unit for cell in sample if (unit := known_unit(cell))]
    if _UNIT.fullmatch(name.rstrip("0123456789")):
        return bool(known) or not any(character.isdigit() for cell in sample for character in cell)
    if _UNIT.search(name):
        return bool(known)
    # `cpu` and `core` are also names, and so is a single letter.
    spelled = all(len(cell) > 1 or cell == "%" for cell in sample)
    amounts = all(unit.base in ("Gbit/s", "GB", "%") for unit in known)
    return bool(sample) and len(known) == len(sample) and spelled and amounts and not _NAMES & sample


def unit_columns(measured: list[Column], units: list[Column]) -> dict[int, Column]:
    """The unit column of each column of values that has one, by position."""
    found: dict[int, Column] = {}
    general = []
    names = {column.position: simplified(column.header) for column in measured}
    for unit in units:
        stem = _UNIT.sub("", simplified(unit.header))
        owners = [position for position, name in names.items() if stem and name == stem]
        owners = owners or [position for position, name in names.items() if len(stem) > 1 and stem in name]
        found |= dict.fromkeys(owners, unit)
        if not owners:
            general.append(unit)
    rest = [column for column in measured if column.position not in found]
    if len(rest) > 1:
        rest = [column for column in rest if not column.has_unit() and not _COUNTS.search(names[column.position])]
    if general and rest:
        leading = general[0].position < rest[0].position  # Each unit stands before its values, not after.
        for column in rest:
            before = [unit for unit in general if unit.position < column.position]
            after = general[len(before) :]
            if leading or after or len(general) == 1:
                found[column.position] = before[-1] if leading or not after else after[0]
    return found
