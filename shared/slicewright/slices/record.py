"""What is stored about a slice. Its text is part of the stored format."""

from dataclasses import replace
from functools import lru_cache
from typing import Self

from pydantic import Field, InstanceOf
from pydantic_core import from_json

from slicewright.model.base import Output
from slicewright.model.booking import waits_until
from slicewright.model.clock import FOREVER, ticks
from slicewright.model.jobs import Origin
from slicewright.model.plan import Plan
from slicewright.model.request import Request
from slicewright.model.stored import read_back
from slicewright.slices.slice import Slice, Spent
from slicewright.slices.supply import Supply, remembered, supplies

EVERY_FIELD = "*"
_OPENING, _REMEMBERED_BYTES = b'{"request":', 8192


@lru_cache(maxsize=512)
def _request(text: bytes) -> Request:
    return read_back(Request, from_json(text))


class _UnshownPart(Output):
    """The fields of a Part that its plan does not show."""

    lost: dict[str, int] | None = None
    agreed_cost: float | None = None


class _Unshown(Output):
    """The fields of a Slice that its plan does not show."""

    spent: Spent | None = None
    parts: dict[int, _UnshownPart] | None = None  # By position.
    lost: dict[str, int] | None = None  # An earlier release kept one for all the parts.

    @classmethod
    def of(cls, slice_: Slice) -> Self:
        parts = {
            index: _UnshownPart(lost=part.lost and dict(part.lost), agreed_cost=part.agreed_cost)
            for index, part in enumerate(slice_.parts)
            if part.lost or part.agreed_cost is not None
        }
        return cls(spent=slice_.spent, parts=parts or None)

    def given_to(self, slice_: Slice, arrival: int) -> Slice:
        parts = slice_.parts
        if self.parts or self.lost:
            unshown = ((self.parts or {}).get(index, _UnshownPart(lost=self.lost)) for index in range(len(parts)))
            parts = tuple(replace(part, **dict(each)) for part, each in zip(parts, unshown, strict=True))
        spent = self.spent or (Spent(until=arrival, evenly=True) if slice_.live else None)
        given = replace(slice_, parts=parts, spent=spent)
        vars(given)["plan"] = slice_.plan
        return given


class SliceRecord(Output):
    slice: InstanceOf[Slice] = Field(exclude=True)  # Stored as `request`, `plan` and the fields of _Unshown.
    fingerprint: str  # Of the request as first submitted.
    body: str | None = None  # The digest of its short form, if that named a template which can be edited.
    origin: Origin | None = None
    arrival: int
    job: str  # The job that admits it, later the last one that resized it.
    generation: int = 1  # Rises with every change.
    changed_by: dict[str, str] | None = None  # For each field of the request, or EVERY_FIELD: the last job that set it.
    begun: int = 0  # How many parts have been activated or passed over.
    degraded: int | None = None  # When it last lost a place.
    explained: int | None = None  # When its reason was last brought up to date.
    finished: int | None = None
    withdrawn: bool | None = None  # Its caller never learned of it, so it is not billed.
    past_supply: tuple[Supply, ...] | None = None  # What earlier plans booked, until `supplied`.
    supplied: int | None = None
    resized: int | None = None  # When its demand or its promise last changed.
    outgrown: int | None = None  # A resize made its periods larger, so those before this say nothing about them.
    at_risk: bool | None = None  # The verdict on its use, as announced.
    noted: bool | None = None  # Its rejection is among the stored refusals, if the cause was room.

    def text(self) -> str:
        fields = filter(None, (_Unshown.of(self.slice).text()[1:-1], super().text()[1:-1]))
        return f'{{"request":{self.request.text()},"plan":{self.plan.text()},{",".join(fields)}}}'

    @classmethod
    def load(cls, text: str | bytes) -> Self:
        """Raises ValueError for a record that cannot be read."""
        data = text.encode() if isinstance(text, str) else text
        # A request outlasts many plans and is most of the work, so it is read apart and remembered.
        split = data.find(b',"plan":{"id":', 0, _REMEMBERED_BYTES) if data.startswith(_OPENING) else -1
        fields = from_json(data if split < 0 else b"{" + data[split + 1 :])
        if not isinstance(fields, dict):
            raise ValueError("it is not a JSON object")
        request = read_back(Request, fields.get("request")) if split < 0 else _request(data[len(_OPENING) : split])
        slice_ = Slice.of(request, Plan.model_validate(fields.get("plan")))
        if slice_.placed or slice_.live:
            slice_ = _Unshown.model_validate(fields).given_to(slice_, fields.get("arrival", 0))
        record = cls.model_validate(fields | {"slice": slice_})
        if record.slice.live and record.slice.placed and record.begun > len(record.slice.parts):
            raise ValueError("it has begun more periods than it has")
        return record

    @property
    def id(self) -> str:
        return self.slice.request.id

    @property
    def request(self) -> Request:
        return self.slice.request

    @property
    def plan(self) -> Plan:
        return self.slice.plan

    @property
    def owed(self) -> bool:
        """Whether it was admitted and some part of it has no place, or none that is sound."""
        return self.slice.status == "degraded" or (self.slice.status == "accepted" and self.slice.reason is not None)

    @property
    def waiting(self) -> bool:
        return self.slice.waiting

    @property
    def undecided(self) -> bool:
        return self.slice.status == "pending" and self.slice.reason is None

    def prefixes(self) -> tuple[str, ...]:
        """Those that no other slice may have. A slice without a place keeps them, since it is owed one."""
        return self.request.prefixes if self.slice.live else ()

    def due(self) -> int | None:
        """When the clock next changes it."""
        slice_, parts = self.slice, self.slice.parts
        if not slice_.live:
            return waits_until(self.request) if self.waiting else None
        if slice_.status == "degraded":
            due = parts[self.begun if slice_.placed else -1].end
        elif slice_.active or self.begun == len(parts):
            due = parts[self.begun - 1].end
        else:
            due = parts[self.begun].start
        if slice_.held_until:
            due = min(due, ticks(slice_.held_until))
        return due if due < FOREVER else None

    def supply_timeline(self) -> list[Supply]:
        """What it has had booked and will have, in order of time. Nothing is booked in the gaps."""
        return [*(self.past_supply or ()), *self._supplies(FOREVER if self.finished is None else self.finished)]

    def remembering(self, before: "SliceRecord", now: int) -> Self:
        """With the supply timeline of `before` up to now, so that a late sample meets what was booked at its time."""
        if before.slice.status == "pending":
            return self.model_copy(update={"supplied": now}) if before.waiting and self.slice.live else self
        if self.slice.parts == before.slice.parts and self.slice.live == before.slice.live:
            return self
        now = max(now, before.supplied or 0)
        if (past := before._supplies(now)) == self._supplies(now):
            return self
        kept = remembered([*(before.past_supply or ()), *past])
        return self.model_copy(update={"past_supply": kept, "supplied": now})

    def _supplies(self, until: int) -> list[Supply]:
        start = self.supplied or (0 if self.slice.parts[0].request.start else self.arrival)
        return supplies(self.slice, start, until, self.arrival)
