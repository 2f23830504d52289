"""Telemetry in Redis: queued samples, the background statistics computed from them, and the slices' own use.

| key | holds |
|---|---|
| `telemetry:inbox` | Encoded batches and orders to clear or replace, numbered from `folded` + 1 |
| `telemetry:state` | Batches `received`, `folded` (aggregated) and `applied`; the `backlog`; `due_at`; `estimator` |
| `telemetry:counts` | Samples by outcome |
| `live:high-runs` | By resource whose feed ends far above capacity: the times of the last such samples |
| `background:keys` | Resource keys, one to a line. A key's line number is its row, and an empty line is a free row |
| `background:tracks`, `background:figures` | One fixed-size record for each row |
| `background:outlooks`, `background:calendars` | Likewise. Where they are short, as in format 1, zeros stand in |
| `background:history:<row>` | That row's past hours and window of samples, as they were last compacted |
| `background:tail:<row>` | The samples since. Apart from the history, as Redis doubles a string that is appended to |
| `background:revision`, `:version`, `:layout` | Tokens that change with any aggregation, the figures, and the keys |
| `background:outlooks:version`, `:calendars:version` | Tokens that change with those, which is seldom |
"""

import json
import secrets
import struct
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from slicewright.model.clock import SECOND
from slicewright.model.errors import SlicewrightError
from slicewright.model.events import Event
from slicewright.store.database import Database
from slicewright.store.events import announcement

OUTCOMES = ("accepted", "repeated", "unknown", "future", "too_old", "implausible", "suspect", "unmapped")
_CLAIM_MS = 3000
_TOKENS = {"keys": "layout", "outlooks": "outlooks:version", "calendars": "calendars:version"}

Patch = tuple[int, bytes]  # An offset or a row, and the bytes that go there.


class BacklogError(SlicewrightError):
    code = "telemetry_backlog"
    status = 429

    @classmethod
    def at(cls, limit: int) -> "BacklogError":
        return cls(f"{limit} or more samples are waiting for a worker; send this batch again later")


class Batch(NamedTuple):
    """Encoded samples, ready to be stored."""

    data: bytes
    size: int
    counts: Mapping[str, int]  # By outcome.
    runs: Mapping[str, list[float]]  # Changes to `high_runs`, where an empty one is removed.

    def notes(self) -> dict[str, object]:
        """As `lua/samples.lua` takes them."""
        runs = {key: " ".join(map(repr, times)) for key, times in self.runs.items()}
        return {
            "size": self.size,
            "runs": runs,
            "counts": {name: count for name, count in self.counts.items() if count},
        }


@dataclass
class Trials:
    """An addition to a slice's record of use, ready to be stored."""

    hash: str
    slice: str
    data: bytes
    samples: int
    waiting: int = 0  # Once it is stored: the slice's bytes that are not yet folded.


class AggregationTurn(NamedTuple):
    """A worker's turn to aggregate. The turn only avoids duplicate work; checking `revision` makes a commit safe."""

    token: str
    revision: bytes
    aggregated: int
    batches: list[bytes]
    more: bool


@dataclass
class Changes:
    """All that one aggregation writes."""

    samples: int = 0  # In the claimed batches.
    repeated: int = 0
    applied: int = 0  # The reserves reflect every batch up to this one.
    due_at: float = 0  # When an aggregation has work even without new samples.
    keys: list[str] | None = None  # Of every row, when they have changed.
    states: list[Patch] = field(default_factory=list)
    figures: list[Patch] = field(default_factory=list)
    outlooks: list[Patch] = field(default_factory=list)
    calendars: list[Patch] = field(default_factory=list)
    appended: list[Patch] = field(default_factory=list)
    rewritten: list[Patch] = field(default_factory=list)  # An empty history is deleted.


class TelemetryStore:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._state = database.key("telemetry:state")
        self._kept: dict[str, tuple[bytes, bytes]] = {}  # By name: a token, and the string at that token.

    def append(self, batch: Batch, event: Event | None = None) -> int:
        """Store a batch durably. Returns the latest batch's number."""
        return self._append(batch, event, self._database.settings.telemetry_max_backlog)

    def append_order(self, order: bytes, event: Event | None = None) -> int:
        """Store an encoded order among the batches, however many wait. In the backlog it counts as one sample."""
        return self._append(Batch(order, 1, {}, {}), event, sys.maxsize)

    def _append(self, batch: Batch, event: Event | None, limit: int) -> int:
        arguments = *announcement(event), batch.data, json.dumps(batch.notes()), limit
        if (number := int(self._database.run("telemetry_append", *arguments))) < 0:
            raise BacklogError.at(limit)
        return number

    def high_runs(self) -> dict[str, list[float]]:
        with self._database.client(confirm=False) as client:
            stored = client.hgetall(self._database.key("live:high-runs"))
        return {key.decode(): list(map(float, times.split())) for key, times in stored.items()}

    def due(self) -> bool:
        """Whether an aggregation has anything to do."""
        with self._database.client() as client:
            backlog, due_at, estimator = client.hmget(self._state, "backlog", "due_at", "estimator")
        if int(backlog or 0) or estimator not in (None, self._database.settings.estimator.encode()):
            return True
        return due_at is not None and float(due_at) * SECOND <= self._database.now()

    def backlog(self) -> int:
        """Samples that are stored and not yet aggregated."""
        return self._progress("backlog")

    def applied(self) -> int:
        """The reserves reflect every batch up to this number."""
        return self._progress("applied")

    def _progress(self, name: str) -> int:
        with self._database.client() as client:
            return int(client.hget(self._state, name) or 0)

    def counters(self) -> dict[str, int]:
        """Samples by outcome. Those `repeated` or `suspect` are also among the `accepted`."""
        with self._database.client() as client:
            counts = client.hmget(self._database.key("telemetry:counts"), OUTCOMES)
        return {outcome: int(count or 0) for outcome, count in zip(OUTCOMES, counts, strict=True)}

    def read(self, *names: str) -> list[bytes]:
        """These `background:` strings at one instant; empty where absent."""
        with self._database.client() as client:
            return [value or b"" for value in client.mget([self._database.key(f"background:{n}") for n in names])]

    def read_kept(self, names: Sequence[str], seldom: Sequence[str]) -> list[bytes]:
        """Like `read(*names, *seldom)`, but caches the `seldom` strings: an unchanged one is the same object again."""
        kept, fetched = self._kept, list[str]()
        while True:
            found = self.read(*names, *(_TOKENS[name] for name in seldom), *fetched)
            tokens = dict(zip(seldom, found[len(names) :], strict=False))
            strings = zip(fetched, found[len(names) + len(seldom) :], strict=True)
            now = kept | {name: (tokens[name], string) for name, string in strings}
            if not (outdated := [name for name in seldom if name not in now or now[name][0] != tokens[name]]):
                self._kept = now
                return [*found[: len(names)], *(now[name][1] for name in seldom)]
            fetched += outdated

    def histories(self, rows: Sequence[int]) -> tuple[bytes, list[bytes]]:
        """The revision, and the histories of `rows` at that revision."""
        revision, *parts = self.read("revision", *(f"{part}:{row}" for row in rows for part in ("history", "tail")))
        return revision, [history + tail for history, tail in zip(parts[::2], parts[1::2], strict=True)]

    def take_turn(self, most_bytes: int) -> AggregationTurn | None:
        """Takes the turn and reads the oldest batches, which stay queued until `commit`. None if the turn is taken."""
        token = secrets.token_hex(8)
        reply = self._database.run("telemetry_claim", token, _CLAIM_MS, most_bytes, when_full=True)
        if not reply:
            return None
        revision, aggregated, batches, waiting = reply
        return AggregationTurn(token, revision, aggregated, batches, waiting > len(batches))

    def commit(self, turn: AggregationTurn, changes: Changes) -> bool:
        """Write an aggregation and drop its batches, unless another aggregation has committed since the claim.

        True when a worker was refused its turn meanwhile, so that the caller should aggregate again in its place.
        """
        return bool(
            self._database.run(
                "telemetry_commit",
                turn.token,
                turn.revision,
                len(turn.batches),
                changes.samples,
                changes.repeated,
                changes.applied,
                changes.due_at,
                self._database.settings.estimator,
                "".join(f"{key}\n" for key in changes.keys or ()),
                *map(_packed, (changes.states, changes.figures, changes.appended, changes.rewritten)),
                *map(_packed, (changes.outlooks, changes.calendars)),
                when_full=True,  # Aggregating is what empties `telemetry:inbox`.
            )
        )


def _packed(patches: Iterable[Patch]) -> bytes:
    """Packs patches into one script argument, since the client is slow to send thousands singly."""
    return b"".join([struct.pack("<II", place, len(data)) + data for place, data in patches])
