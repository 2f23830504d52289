"""Agents' reports of slices that are off their plan."""

import pytest

from slicewright.model.base import parse
from slicewright.model.errors import InputError
from slicewright.model.events import Actor
from slicewright.model.shaping import OffPlanReport
from slicewright.model.topology import Topology
from slicewright.service.actors import ACTOR
from slicewright.service.off_plan import take_report
from slicewright.service.usage import UsageService
from slicewright.store import off_plan
from slicewright_producer.cli.usage import print_usage
from tests.producer.agent.conftest import chain


def test_two_nodes_that_are_back_on_plan_at_once_announce_it(make_harness, monkeypatch, capsys):
    links = [{"source": source, "target": target, "bandwidth": 1} for source, target in ("ab", "bc")]
    site = make_harness(Topology(nodes=[{"id": name, "capacity": {"cpu": 100}} for name in "abc"], links=links))
    site.submit("s", **chain("a", "c", prefixes=["10.1.0.0/16"]))

    def report(node, **slices):
        token = ACTOR.set(Actor(name=f"agent-{node}", role="agent"))
        take_report(site.database, site.view, node, OffPlanReport(slices=slices))
        ACTOR.reset(token)

    def overtaken(*arguments):
        monkeypatch.setattr(off_plan, "note", note)
        report("b")
        note(*arguments)

    for node in "ab":
        report(node, s="astray")
    print_usage(usage := UsageService(site.database).report("s"))
    assert usage.off_plan and "off the planned way" in capsys.readouterr().out
    note = off_plan.note
    monkeypatch.setattr(off_plan, "note", overtaken)
    report("a")
    last = [(each.type, each.actor) for each in site.events()][-2:]
    assert last == [("slice.off_plan", "agent-b"), ("slice.on_plan", "agent-a")]
    assert not UsageService(site.database).report("s").off_plan


@pytest.mark.parametrize("cause", ["\x1b[2J", "\ud800"], ids=["escape", "surrogate"])
def test_a_cause_is_plain_text(cause):
    with pytest.raises(InputError, match="control characters"):
        parse(OffPlanReport, {"slices": {"s": cause}})
