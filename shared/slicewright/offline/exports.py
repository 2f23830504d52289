"""An export in place of a topology, and the requests that are put to it."""

import os
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from slicewright.formats.arguments import Source, model_of, path_of
from slicewright.formats.json_yaml import is_export, parse_document
from slicewright.formats.orders import RequestFile
from slicewright.formats.text import read_text
from slicewright.model.base import Input, measured, nearest, normal_name, parse
from slicewright.model.booking_times import BookingTime
from slicewright.model.clock import SECOND, moment, ticks, utc_text
from slicewright.model.errors import FieldError, InputError
from slicewright.model.plan import FINISHED, AdmissionPolicy
from slicewright.model.templates import Templates, lacks_income
from slicewright.model.topology import Topology
from slicewright.slices.slice import Slice, with_income

if TYPE_CHECKING:
    from slicewright.planning.options import Options
    from slicewright.planning.simulation.state import State
    from slicewright.service.exported import Exported


class _Reading(Input):
    at: BookingTime | None = None
    reserve_headroom: Annotated[float, Field(ge=0, le=4), measured("fraction")] = 0


@dataclass(frozen=True, repr=False)
class Export:
    """What a service had when it was exported. Pass it in place of a topology."""

    _content: "Exported"
    _at: int

    @property
    def time(self) -> datetime:
        """The moment from which studies start."""
        return moment(self._at)

    @property
    def topology(self) -> Topology:
        return self._content.state.topology

    @property
    def admission(self) -> AdmissionPolicy:
        """`priced` if the service was learning prices."""
        return self._content.admission

    @property
    def templates(self) -> Templates:
        return self._content.templates

    def on(self, topology: Topology | Source) -> "Export":
        """The same on another network. Slices that this displaces are repaired first, as the workers would."""
        state = self._content.state.on(model_of(Topology, topology, "topology"))
        return replace(self, _content=self._content._replace(state=state))

    def __repr__(self) -> str:
        return f"<Export of {self.topology.name} at {utc_text(self.time)}>"


def read_export(
    path: str | os.PathLike[str], *, at: datetime | str | None = None, reserve_headroom: float | str = 0
) -> Export:
    """The output of `slicewright export`, as of the last thing that happened in it, or else the later time `at`.

    An export holds no settings, so give the service's `reserve_headroom` if it has one.
    """
    return exported(read_network(path, at=at, reserve_headroom=reserve_headroom), os.fsdecode(path))


def exported(network: Topology | Export, source: str) -> Export:
    if not isinstance(network, Export):
        raise InputError(f"{source}: is a topology, which has no bookings; make an export with `slicewright export`")
    return network


def read_network(value: object, *, at: object = None, reserve_headroom: object = 0) -> Topology | Export:
    """Internal. A topology or an export, whichever `value` is or names."""
    if isinstance(value, Export):
        return value
    if not isinstance(value, str | os.PathLike):
        return model_of(Topology, value, "topology")
    path = path_of(value, "topology")
    reading = parse(_Reading, {"at": moment(wall_clock()) if at == "now" else at, "reserve_headroom": reserve_headroom})
    if _is_plain_export(path):  # It may be large, so it is not read whole.
        with Path(path).open(encoding="utf-8", errors="replace") as lines:
            return _export((line.rstrip("\x1a") for line in lines), path, reading)
    if is_export(text := read_text(path)):
        return _export(text.split("\n"), path, reading)
    if at is not None:
        raise InputError(f"at: is only for an export, and {path} is none")
    return parse(Topology, parse_document(text, path), path)


def _is_plain_export(path: str) -> bool:
    if not (os.access(path, os.R_OK) and Path(path).is_file()):
        return False
    with Path(path).open("rb") as file:
        head = file.readline(200)
    return head.endswith(b"\n") and is_export(head.decode(errors="replace"))


def _export(lines: Iterable[str], source: str, reading: _Reading) -> Export:
    from slicewright.service.exported import read_exported

    content = read_exported(lines, source, reading.reserve_headroom)
    now = content.state.now
    if reading.at and ticks(reading.at) <= now - SECOND:
        raise InputError(f"at: is before {utc_text(moment(now))}, the time of {source}; an export cannot go back")
    return Export(content, max(ticks(reading.at), now) if reading.at else now)


def wall_clock() -> int:
    return round(time.time() * SECOND)


def state_of(network: Topology | Export, options: "Options", admission: AdmissionPolicy) -> "State":
    """For an export that is read at a later time, slices have ended by then, and the backlog has had their room."""
    from slicewright.planning.simulation.replay import Replay
    from slicewright.planning.simulation.state import State

    if isinstance(network, Topology):
        return State(network, wall_clock())
    if (state := network._content.state).now == network._at:
        return state
    replay = Replay(state, options, admission)
    list(replay.advance(network._at))
    return replay.state()


def finished_in(network: Topology | Export) -> list[Slice]:
    """The slices that are over and not yet forgotten. The service still answers for their ids."""
    lives = network._content.lives if isinstance(network, Export) else ()
    return [life.slice for life in lives if life.slice.status in FINISHED]


def asked_of(
    network: Topology | Export,
    file: RequestFile,
    templates: Templates,
    tenant: str | None,
    finished: Iterable[Slice] = (),
) -> list[Slice]:
    """The requests, each with its own `tenant` field or else `tenant`. Under a tariff the income may be left out."""
    if isinstance(network, Topology):
        if tenant is not None:
            raise InputError("tenant: is only for an export, since a topology has no tenants")
        return [Slice.asked(request) for request in file.parse(templates)]
    state, several = network._content.state, isinstance(file.data, list)
    known = {*state.tenants, *filter(None, (life.slice.tenant for life in network._content.lives))}
    if tenant is not None and tenant not in known:
        raise InputError.at("", [FieldError("tenant", _unknown(tenant, known))])
    documents: list[Any] = []
    owners, faults = list[str | None](), list[FieldError]()
    for path, given in (written := file.documents()):
        document, owner = given, tenant
        if isinstance(given, dict):
            document = {field: value for field, value in given.items() if field != "tenant"}
            owner = tenant if given.get("tenant") is None else normal_name(given["tenant"])
            if owner is not None and owner not in known:
                faults.append(FieldError(f"{path}tenant", _unknown(owner, known)))
            if owner and owner in state.tenants and state.tenants[owner].tariff and lacks_income(document):
                document["income"] = 0
        documents.append(document)
        owners.append(owner)
    requests = [] if faults else file._replace(data=documents if several else documents[0]).parse(templates)
    taken = {each.id: each for each in (*finished, *state.live, *state.pending)}
    for (path, _), request, owner in zip(written, requests, owners, strict=False):
        if (old := taken.get(request.id)) and not _repeats(old, Slice.asked(request, owner)):
            faults.append(FieldError(f"{path}id", f"{request.id!r} belongs to a different request in the export"))
    if faults:
        raise file.error(faults)
    return [Slice.asked(request, owner) for request, owner in zip(requests, owners, strict=True)]


def _repeats(old: Slice, new: Slice) -> bool:
    request = with_income(new.request, old.request.income) if old.tariff else new.request
    return new.tenant in (None, old.tenant) and request.fingerprint() == old.request.fingerprint()


def _unknown(tenant: str, known: set[str]) -> str:
    hint = nearest(tenant, known) if known else "it has none at all"
    return f"the export has no tenant {tenant!r:.120}; {hint}"
