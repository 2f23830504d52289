"""Internal. Takes an agent's word on which slices leave its node by another way than planned, and announces changes."""

from slicewright.model.base import normal_name
from slicewright.model.clock import moment
from slicewright.model.events import Event
from slicewright.model.shaping import OffPlanReport
from slicewright.service.actors import ACTOR
from slicewright.service.shaping import node_shaping
from slicewright.service.view import View
from slicewright.store import off_plan
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore
from slicewright.store.transaction import Transaction, commit

_BACK = "slice.on_plan", "its packets no longer leave the plan"


def take_report(database: Database, view: View, node: str, report: OffPlanReport) -> None:
    node = normal_name(node)
    here = {flow.slice for flow in node_shaping(database, view, node).flows}
    causes = {name: cause for name, cause in report.slices.items() if name in here}
    known = off_plan.nodes_by_slice(database)
    before = {name for name, nodes in known.items() if node in nodes}
    news = {name: ("slice.off_plan", f"at {node}, {causes[name]}") for name in causes.keys() - before}
    back = before - causes.keys()
    news |= {name: _BACK for name in back if known[name] == [node]}
    _announce(database, news)  # First, so that a crash repeats an event and loses none.
    off_plan.note(database, node, causes.keys(), back)
    if shared := back - news.keys():  # Nodes that report at the same time have each left the event to the other.
        _announce(database, dict.fromkeys(shared - off_plan.nodes_by_slice(database).keys(), _BACK))


def _announce(database: Database, news: dict[str, tuple[str, str]]) -> None:
    while news and commit(database, _announcing(database, news)) != "done":
        pass


def _announcing(database: Database, news: dict[str, tuple[str, str]]) -> Transaction:
    transaction, now, actor = Transaction(), moment(database.now()), ACTOR.get()
    for stored in SliceStore(database).many(sorted(news)):
        if stored.record.slice.live:
            plan, (kind, message) = stored.record.plan, news[stored.record.id]
            transaction.writes.append((stored, stored.record))  # Unchanged, so that the event has the current plan.
            transaction.events.append(
                Event(type=kind, time=now, slice=plan.id, tenant=plan.tenant, plan=plan, message=message).by(actor)
            )
    return transaction
