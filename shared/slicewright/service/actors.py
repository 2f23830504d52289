"""Internal. On whose behalf the service is called. Each way in says so once, so that no route can forget to."""

from contextvars import ContextVar
from typing import Any

from slicewright.model.clock import moment
from slicewright.model.differences import Document, differences, listed
from slicewright.model.events import Actor, Event
from slicewright.store.database import Database

ACTOR: ContextVar[Actor | None] = ContextVar("actor", default=None)


def caused(database: Database, kind: str, **fields: Any) -> Event:
    """An event of the present caller's doing."""
    return Event(type=kind, time=moment(database.now()), **fields).by(ACTOR.get())


def replaced(database: Database, what: str, old: Document | None, new: Document | None, **fields: Any) -> Event | None:
    """The event for a document that is set, or with None removed. There is none if all stays as it was."""
    if old == new:
        return None
    kind = f"{what}.{'removed' if new is None else 'changed'}"
    return caused(database, kind, **listed(differences(old or {}, new or {})), **fields)
