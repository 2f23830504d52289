"""Turning the series of an exported file into samples of resources."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from slicewright.formats.headers import unread_unit
from slicewright.formats.names import spaced
from slicewright.formats.series import counters
from slicewright.formats.series.completeness import harmless_warnings, unexcused
from slicewright.formats.series.mapping import PERCENT, SeriesMapping, Target, natural_key, unit_fault
from slicewright.formats.series.prometheus import SavedReply
from slicewright.formats.series.result import Series, SeriesFile
from slicewright.model.base import nearest
from slicewright.model.booking import key_fields, key_label
from slicewright.model.errors import InputError
from slicewright.model.telemetry import LARGEST_VALUE, Row
from slicewright.model.units import dimension_of
from slicewright_producer.feeds.sender import BATCH

_INBOUND = re.compile(r"in|inbound|incoming|ingress|rx|received?|reverse|backward", re.IGNORECASE)


class MappedSeries(NamedTuple):
    series: Series
    target: Target


def whole_series(found: SeriesFile, accepted: Sequence[str], source: str) -> list[Series]:
    """Refuses a saved reply that may lack data, unless its warnings match the `accepted` patterns."""
    if missing := unexcused(found.doubts if isinstance(found, SavedReply) else (), harmless_warnings(accepted)):
        raise InputError(
            f"{source}: the reply may be incomplete, so nothing was sent: {missing[0]!r:.300}; "
            "save it again, or pass --accept-warning with a part of a warning that is harmless"
        )
    return found.series


def as_loads(series: Series, source: str) -> Series:
    """The series without its negative values, which in an export usually stand for missing ones."""
    if series.is_counter:
        raise InputError(f"{source}: {series.name} keeps rising, like a counter; {counters.ADVICE}")
    if (largest := series.values.max()) > LARGEST_VALUE:
        raise InputError(f"{source}: {series.name}: {largest:g} is too large to be a load")
    kept = series.values >= 0
    return replace(series, times=series.times[kept], values=series.values[kept])


def assignments(pairs: Sequence[str], series: Sequence[Series], source: str) -> dict[str, str]:
    """The resource key of each series that a `NAME=RESOURCE` pair names."""
    names, found = [one.name for one in series], dict[str, str]()
    for pair in pairs:
        name, _, resource = (part.strip() for part in pair.rpartition("="))
        name = name if name in names else spaced(name)
        if not name or not (key := natural_key(resource, {})):
            raise InputError(f"--map: expected SERIES=NODE/RESOURCE or 'SERIES=SOURCE->TARGET', got {pair!r:.80}")
        if name not in names:
            raise InputError(f"--map: {source} has no series {name!r:.80}; {nearest(name, names)}")
        if found.setdefault(name, key) != key:
            raise InputError(f"--map: the series {name!r:.80} is given twice; it can be the load of one resource")
    return found


def place_all(
    series: Sequence[Series], assigned: Mapping[str, str], mapping: SeriesMapping | None, unit: str | None, source: str
) -> list[MappedSeries]:
    """The series that belong to a resource. A series' own name counts only when nothing else was given."""
    placed: dict[str, MappedSeries] = {}
    for one in series:
        key = assigned.get(one.name) if assigned or mapping else natural_key(one.name, one.labels)
        if not (target := Target(key) if key else mapping and mapping.place(one.name, one.labels)):
            continue
        if not (assigned or mapping):
            _question_direction(one, source)
            if one.repeats and key != natural_key(one.repeats, one.labels):
                raise InputError(
                    f"{source}: the header {one.repeats!r:.80} is repeated; rename or delete one, "
                    f"or choose with --map, where this one is {one.name!r:.80}"
                )
        if dimension_of(key_fields(target.key)["resource"]) == "size":  # Memory may only grow.
            one = replace(one, is_counter=False)
        if other := placed.get(target.key):
            raise InputError(
                f"{source}: {other.series.name} and {one.name} are both the load of {key_label(target.key)}; "
                "add them up before exporting, or map only one"
            )
        placed[target.key] = MappedSeries(as_loads(one, source), _with_unit(target, one, unit, source))
    if series and not placed:
        names = ", ".join(one.name for one in series[:5])
        raise InputError(
            f"{source}: no series belongs to a resource (it has {names:.300}); name them like edge-0/cpu or "
            "edge-0->radio-0, or say where they go with --map or --mapping"
        )
    return list(placed.values())


def _question_direction(series: Series, source: str) -> None:
    """Refuses an inbound series: traffic that comes in at a link's source is the load of the reverse direction."""
    labels = series.labels
    if "source" in labels and "target" in labels:
        words = [text for name, text in labels.items() if re.search("dir|way|flow", name, re.IGNORECASE)]
        if any(map(_INBOUND.fullmatch, (*words, re.split(r"[\W_]", labels.get("column", ""))[0]))):
            example = f"{series.name}={labels['target']}->{labels['source']}"
            raise InputError(
                f"{source}: {series.name} may be the load of either direction; say which, as in --map {example!r:.300}"
            )


def _with_unit(target: Target, series: Series, default: str | None, source: str) -> Target:
    """A unit written in the file wins, because its values are already converted."""
    unit = series.unit or target.unit or default
    bare = not unit and target.scale == 1 and dimension_of(key_fields(target.key)["resource"])
    if bare and (stated := unread_unit(series.labels.get("column", ""))):
        raise InputError(
            f"{source}: {series.name}: the header's {stated!r:.60} is not understood as a unit; "
            "give one with --unit, or a scale in a --mapping"
        )
    if unit and (fault := unit_fault(unit, key_fields(target.key)["resource"])):
        if not series.unit or target.scale == 1:
            raise InputError(f"{source}: {series.name}: {fault}")
        unit = None  # The rule's scale is the conversion, from packets a second for instance.
    if series.unit and unit not in (None, PERCENT) and not target.unit:
        return Target(target.key, unit)  # A scale without a unit is a conversion, and the file needs none.
    return target._replace(unit=unit)


def rows_of(placed: Sequence[MappedSeries], factor: Callable[[Target], float], shift: float) -> Iterator[Row]:
    """Oldest first, as a live feed would have sent them, and `shift` seconds later."""
    times = np.concatenate([[], *(one.series.times for one in placed)]) + shift
    values = np.concatenate([[], *(one.series.values * factor(one.target) for one in placed)]).clip(max=LARGEST_VALUE)
    owners = np.arange(len(placed)).repeat([len(one.series.times) for one in placed])
    keys, order = [one.target.key for one in placed], times.argsort(kind="stable")
    for start in range(0, len(order), BATCH):
        part = order[start : start + BATCH]
        yield from zip(
            (keys[owner] for owner in owners[part]), times[part].tolist(), values[part].tolist(), strict=True
        )
