"""The studies that start processes or try every subset."""

import functools
import json

import pytest

import slicewright
from slicewright.formats.upgrades import parse_options
from slicewright.offline import processes
from slicewright.planning.studies import choice
from slicewright.planning.studies.upgrades import upgraded
from tests.harness import cores
from tests.offline.test_exports import answer
from tests.offline.test_failures import on_ring
from tests.offline.test_upgrades import HOST, LINE, LINK, OPTIONS, bought
from tests.planning.studies.cases import best_gain, purchase, served_from
from tests.service_support import Service
from tests.support import run_cli


def test_an_export_of_a_running_service_answers_as_the_service_then_does(tmp_path, save):
    orders = [
        {"id": f"o{n}", "template": name, "users": 4000, "income": 90000}
        for n, name in enumerate(["hd-video", "sd-video"] * 4)
    ]
    with Service(tmp_path) as service:
        for order in orders[:3]:
            service.client.submit(order, wait=60)
        service.cli("export", path := tmp_path / "export.jsonl", check=True)
        plans = [service.client.submit(order, wait=60) for order in orders[3:]]
    assert {plan.status for plan in plans} == {"accepted", "rejected"}
    assert list(map(answer, slicewright.simulate(path, orders[3:]).plans)) == list(map(answer, plans))
    done = run_cli("plan", path, save("orders.json", json.dumps(orders[3:])), "--json", check=True)
    assert [(each["status"], each.get("cost")) for each in json.loads(done.stdout)["plans"]] == [
        (plan.status, plan.cost) for plan in plans
    ]


def test_another_topology_keeps_the_bookings(make_harness, export, save):
    harness = make_harness({"a": 4})
    harness.submit("old", **cores(3))
    larger = save("larger.json", json.dumps({"nodes": [{"id": "b", "capacity": {"cpu": 6}}]}))
    asked = save("asked.json", json.dumps([{"id": name, **cores(3)} for name in "xy"]))
    done = run_cli("simulate", export(harness), asked, "--against-topology", larger, "--json", check=True)
    result = json.loads(done.stdout)
    assert (result["summary"]["accepted"], result["against"]["summary"]["accepted"]) == (0, 1)
    assert result["utilisation"]["cpu"] == 0.75 and "as of 2033-05-18T03:33:20Z" in done.stderr


def test_several_processes_find_the_same(make_harness, export, monkeypatch):
    monkeypatch.setattr(processes, "ALONE_SECONDS", 0)
    path, steps = export(on_ring(make_harness)), []
    found = slicewright.failures(path, processes=2, progress=lambda *step: steps.append(step))
    assert found == slicewright.failures(path) and steps == [(done, 8) for done in range(1, 9)]


def test_the_command_prints_json(make_harness, export):
    worst = json.loads(run_cli("failures", export(on_ring(make_harness)), "--json", check=True).stdout)["failures"][0]
    assert (worst["node"], worst["moved"], worst["degraded"]) == ("gate", [], ["free", "tied", "far"])


def test_two_upgrades_pay_only_together_and_the_service_earns_the_gain(make_harness, export, save):
    harness = make_harness(LINE)
    harness.submit("old", **served_from("gate", ["a"], 4, 100))
    harness.submit("refused", **served_from("gate", ["a"], 2, 900))
    harness.submit("waits", **served_from("gate", ["a"], 2, 500), wait_until=harness.at(5))
    path, options = export(harness), save("options.json", json.dumps(OPTIONS))
    result = json.loads(run_cli("upgrades", path, "--options", options, "--budget", 200, "--json", check=True).stdout)
    assert result["upgrades"] == [{"name": "host", "price": 100}, {"name": "link", "price": 50}]
    poor = slicewright.upgrades(path, options=OPTIONS, budget=149)
    assert (result["price"], bought(poor), poor.gain) == (150, [], 0)
    harness.result(harness.operator.set_topology(upgraded(LINE, parse_options([HOST, LINK], ""))))
    plans = harness.submit("again", **served_from("gate", ["a"], 2, 900)), harness.plan("waits")
    assert result["gain"] == sum(plan.income - plan.cost for plan in plans)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_comes_within_two_percent_of_trying_every_subset(seed):
    study, budget = purchase(seed, options=8, requests=6)
    replay, prices = functools.cache(study), [each.price for each in study.upgrades]
    search = choice.Search(prices, budget, functools.partial(map, replay))
    search.exhaustive, search.expected = False, 2 * choice.EXHAUSTIVE
    best = search.best()
    assert search.price(best) <= budget
    assert replay(best).earnings - replay(choice.NOTHING).earnings >= 0.98 * best_gain(replay, prices, budget) > 0
