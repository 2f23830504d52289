"""Previewing an import, and putting it in the place of what the service has."""

import math
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any

from slicewright.client import Client
from slicewright.model import limits
from slicewright.model.booking import key_fields, key_label
from slicewright.model.clock import utc_text
from slicewright.model.errors import InputError, SlicewrightError
from slicewright_producer.feeds.exports import MappedSeries, rows_of
from slicewright_producer.feeds.sender import SampleSender, patiently, sample_of


def previewed(
    placed: Sequence[MappedSeries], checker: SampleSender, shift: float, progress: Callable[[int], None]
) -> list[dict[str, Any]]:
    """For each series, its span, its load in the resource's own unit, and what the service would make of it."""
    found = []
    for one in placed:
        before = checker.receipt()
        checker.send(rows_of([one], checker.factor, shift), progress=progress)
        after, loads = checker.receipt(), one.series.values * checker.factor(one.target)
        facts: dict[str, Any] = {
            "samples": len(loads),
            "accepted": after.accepted - before.accepted,
            "implausible": after.implausible - before.implausible,
            "capacity": checker.capacities.get(one.target.key),
        }
        if len(loads):
            first, last = (_spelled(time + shift) for time in one.series.times[[0, -1]].tolist())
            facts |= {"from": first, "to": last, "mean": _finite(loads.mean()), "peak": _finite(loads.max())}
        found.append(facts)
    return found


def require_plausible(placed: Sequence[MappedSeries], previews: Sequence[dict[str, Any]], source: str) -> None:
    """Refuses to replace stored history with a series that is evidently in the wrong unit."""
    for one, facts in zip(placed, previews, strict=True):
        if facts["implausible"] > facts["accepted"]:
            raise InputError(
                f"{source}: {one.series.name}: most values are far above the capacity of {key_label(one.target.key)}, "
                "so nothing was replaced; check the unit"
            )


def replace(
    client: Client,
    sender: SampleSender,
    placed: Sequence[MappedSeries],
    clearing: Sequence[bool],
    shift: float,
    wait: float,
    progress: Callable[[int], None],
) -> None:
    """One resource after another, each in one step if a request can hold its samples.

    Otherwise the newest go in that step, and the older ones follow.

    What is cleared is the series' own span. An earlier replay lay at other times, so with a `shift` it is everything.
    """
    last = max((place for place, one in enumerate(placed) if len(one.series.times)), default=0)
    most = limits.SAMPLES
    for done, (one, clear) in enumerate(zip(placed, clearing, strict=True)):
        key, times = one.target.key, one.series.times
        state = "is replaced whole or not at all"
        try:
            rows, patience = list(rows_of([one], sender.factor, shift)), wait if done == last else 0
            start, end = (_time(times[0]), _time(times[-1])) if clear and not shift else (None, None)
            where: dict[str, Any] = {**key_fields(key), "start": start, "end": end}
            while clear:
                older, newest = rows[:-most], list(map(sample_of, rows[-most:]))
                try:
                    receipt = patiently(
                        partial(client.replace_telemetry, newest, **where, wait=0 if older else patience)
                    )
                except SlicewrightError as error:
                    if error.code != "too_large" or len(newest) == 1:
                        raise
                    most = len(newest) // 2
                else:
                    sender.count(receipt, len(newest), progress)
                    rows, state = older, "may lack its older samples, which can lower its reserve"
                    break
            sender.send(rows, patience, progress)
        except (SlicewrightError, KeyboardInterrupt) as error:
            if not done and getattr(error, "code", None) in ("unauthorized", "forbidden"):
                raise
            raise SlicewrightError(
                f"{str(error) or 'interrupted'}\n{done:,} of {len(placed):,} resources were replaced, and "
                f"{key_label(key)} {state}; run the same command again to finish"
            ) from None


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def _spelled(seconds: float) -> str:
    return utc_text(_time(seconds))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
