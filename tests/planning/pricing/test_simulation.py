"""Replays, their bound, the generator, and what prices earn."""

import json
import random
from pathlib import Path

import pytest

import slicewright
from slicewright.model.clock import HOUR, moment
from slicewright.model.errors import InputError
from slicewright_producer.cli.simulate import simulate
from tests.harness import cores, hosts
from tests.support import EXAMPLES, run_cli

BEGIN = 600_000 * HOUR


def network(cpu, **fields):
    return {"nodes": [{"id": "a", "capacity": {"cpu": cpu}, "unit_cost": {"cpu": 0}, "fixed_cost": 1}], **fields}


def at(hours):
    return moment(BEGIN + round(hours * HOUR)).isoformat()


def stay(name, amount, start, end, **fields):
    return {"id": name, **cores(amount, start=at(start), end=end and at(end), **fields)}


def market(load, count=120, seed=0, notice=0):
    """For 20 cores. Half the requests pay ten times what the others do."""
    draw, time, requests = random.Random(seed), 0, []
    for index in range(count):
        time += draw.expovariate(load * 20 / 3)
        start, hours, amount = time + draw.uniform(0, notice), draw.uniform(1, 3), draw.choice((1, 2))
        income = round(amount * hours * draw.choice((10, 100)), 2)
        requests.append(stay(f"r{index}", amount, start, start + hours, income=income, submitted=at(time)))
    return requests


def statuses(result):
    return [plan.status for plan in result.plans]


def test_requests_are_decided_in_the_order_of_their_arrival():
    early, late = stay("early", 4, 0, 2), stay("late", 4, 1, 3, income=5000)
    result = slicewright.simulate(network(4), [late, early, stay("after", 4, 3, 4)])
    assert statuses(result) == ["rejected", "accepted", "accepted"]
    assert (result.summary.earnings, result.summary.earnings_upper_bound) == (1998, pytest.approx(5998))
    assert (result.timeline[0].utilisation, result.timeline[40].utilisation) == ({"cpu": 1}, {"cpu": 0})
    assert (result.timeline[-1].requests, result.timeline[-1].earnings) == (3, 1998)
    assert statuses(slicewright.simulate(network(4), [early, late | {"submitted": at(-1)}])) == ["rejected", "accepted"]


def test_a_waiting_request_takes_the_room_that_appears_before_a_newcomer():
    requests = [
        stay("first", 4, 0, 2, hold_seconds=1),
        stay("impatient", 4, 0.5, 9, wait_until=at(1)),
        stay("patient", 4, 1, 9, wait_until=at(5)),
        stay("newcomer", 4, 2, 3),
    ]
    result = slicewright.simulate(network(4), requests)
    assert statuses(result) == ["accepted", "rejected", "accepted", "rejected"]
    assert max(each.utilisation["cpu"] for each in result.timeline) <= 1


@pytest.mark.parametrize("admission", ["first-come", "priced"])
def test_requests_without_times_or_an_end_and_no_requests_at_all(admission):
    result = slicewright.simulate(network(100), [{"id": f"r{n}", **cores(1)} for n in range(30)], admission)
    assert result.summary.earnings == pytest.approx(result.summary.earnings_upper_bound) == 30 * 999
    assert slicewright.simulate(network(1), [], admission).summary.requests == 0


@pytest.mark.parametrize(("load", "notice", "least"), [(0.5, 0, 0.99), (2, 4, 1.15)])
def test_prices_earn_more_when_room_is_scarce(load, notice, least):
    requests = market(load, notice=notice)
    plain, priced = (slicewright.simulate(network(20), requests, how).summary for how in ("first-come", "priced"))
    assert least * plain.earnings <= priced.earnings <= priced.earnings_upper_bound


def test_prices_never_look_ahead_and_the_break_even_income_is_just_enough():
    requests = market(2, 60)
    whole = slicewright.simulate(network(20), requests, "priced")
    last = max(at for at, plan in enumerate(whole.plans) if plan.reason and plan.reason.code == "priced_out")
    income = whole.plans[last].reason.break_even_income
    again = [
        requests[last] | {"id": name, "income": paid} for name, paid in (("again", income), ("short", 0.9 * income))
    ]
    assert statuses(slicewright.simulate(network(20), [*requests[: last + 1], again[0]], "priced")) == [
        *statuses(whole)[: last + 1],
        "accepted",
    ]
    assert slicewright.simulate(network(20), [*requests[:last], again[1]], "priced").plans[-1].status == "rejected"


def test_slices_without_an_end_are_priced_and_some_room_is_kept_for_those_that_pay():
    requests = [stay(f"r{n}", 1, n, None, income=1000 if n % 2 else 100) for n in range(60)]
    plain, priced = (slicewright.simulate(network(30), requests, how).summary for how in ("first-come", "priced"))
    assert priced.earnings > 1.2 * plain.earnings


def test_in_a_tight_market_a_narrow_pool_is_left_to_the_functions_that_need_it():
    nodes = [
        {"id": "radio", "capacity": {"cpu": 8, "wireless": 99}, "fixed_cost": 1},
        {"id": "core", "capacity": {"cpu": 12}, "fixed_cost": 2},
    ]
    radio = [{**cores(1)["functions"][0], "instance": {"cpu": 1, "wireless": 1}}]
    requests = [each | {"functions": radio} if at % 3 == 0 else each for at, each in enumerate(market(1.5, 60))]
    plain, priced = (slicewright.simulate({"nodes": nodes}, requests, how).plans for how in ("first-come", "priced"))

    def strays(plans):
        return sum("radio" in hosts(plan) for at, plan in enumerate(plans) if at % 3 and at > 20)

    assert strays(priced) < strays(plain)


def test_a_request_that_needs_little_of_a_narrow_pool_leaves_it_too_and_its_bound_covers_every_node():
    nodes = [
        {"id": "radio", "capacity": {"cpu": 20, "wireless": 999}, "unit_cost": {"cpu": 0}, "fixed_cost": 1},
        {"id": "core", "capacity": {"cpu": 999}, "unit_cost": {"cpu": 0}, "fixed_cost": 5},
    ]
    radio = [{**cores(1)["functions"][0], "instance": {"cpu": 1, "wireless": 1}}]
    requests = [each | {"functions": radio} for each in market(1.5, 40)]

    def last(income):
        times = {key: requests[-1][key] for key in ("start", "end")}
        added = {"id": "last", **cores(1, income=income, **times)}
        plans = slicewright.simulate({"nodes": nodes}, [*requests[:-1], added], "priced").plans
        return plans[-1]

    plan = last(1000)
    assert (set(hosts(plan)), plan.cost) == ({"core"}, pytest.approx(5, abs=0.5))
    assert plan.cost_lower_bound == pytest.approx(plan.cost - 4)
    reason = last(3).reason
    assert reason.code == "unprofitable" and last(reason.break_even_income).status == "accepted"


def test_a_few_absurd_incomes_do_not_shut_out_the_others():
    requests = market(1, 100)
    absurd = [each | {"id": f"x{each['id']}", "income": 1e12, **cores(50, income=1e12)} for each in requests[::4]]
    absurd += [each | {"id": f"y{each['id']}", "income": 1e12} for each in requests[15::40]]
    honest, steered = (slicewright.simulate(network(20), requests + more, "priced") for more in ([], absurd))
    earned = [sum(plan.income for plan in run.plans[:100] if plan.placements) for run in (honest, steered)]
    assert earned[1] > 0.9 * earned[0]


def test_the_generator_is_seeded_and_meets_its_load_and_cycle():
    def draw(**how):
        return slicewright.generate(network(100), 400, templates={"t": cores(10)}, hours=24, **how)

    requests = draw(load=2, daily_cycle=1)
    assert requests == draw(load=2, daily_cycle=1) != draw(load=2, daily_cycle=1, seed=1)
    asked = sum(each.users.count * (each.end - each.start).total_seconds() for each in requests)
    assert asked / (requests[-1].start - requests[0].start).total_seconds() == pytest.approx(200, rel=0.06)
    assert sum(9 <= each.start.hour < 21 for each in requests) > 300
    with pytest.raises(InputError, match="load: "):
        draw(load=0)


def test_the_command_compares_two_topologies_and_plots(save, tmp_path):
    small, large = (save(f"{cpu}$.json", json.dumps(network(cpu))) for cpu in (4, 8))
    requests, plot = save("r.json", json.dumps([stay("a", 4, 0, 2), stay("b", 4, 1, 3)])), tmp_path / "p.svg"
    printed = run_cli("simulate", small, requests, "--against-topology", large, "--plot", plot, check=True).stdout
    assert "+100.0%" in printed and "hindsight bound" in plot.read_text()
    refused = run_cli("simulate", small, requests, "--load", "2")
    assert (refused.returncode, refused.stderr) == (2, "error: --load: is only for --generate\n")


@pytest.mark.parametrize("admission", ["first-come", "priced"])
def test_a_prefix_is_taken_from_a_slices_acceptance_until_it_expires(admission):
    wide, narrow = ({"traffic": {"prefixes": [prefix]}} for prefix in ("10.8.0.0/16", "10.8.1.0/24"))
    requests = [
        stay("too-large", 99, 0, 9, **wide),
        stay("first", 1, 1, 2, submitted=at(0), **wide),
        stay("earlier", 1, 0.2, 0.5, **narrow),
        stay("patient", 1, 1, 4, wait_until=at(3), **narrow),
        stay("meanwhile", 1, 3, 9, **wide),
        stay("afterwards", 1, 4, None, **wide),
        stay("never", 1, 99, 100, **narrow),
    ]
    plans = slicewright.simulate(network(9), requests, admission).plans
    assert [plan.id for plan in plans if plan.status == "accepted"] == ["first", "patient", "afterwards"]
    assert [plan.id for plan in plans if plan.reason and plan.reason.limit == "traffic"] == [
        "earlier",
        "meanwhile",
        "never",
    ]


def test_an_unprofitable_request_is_told_why_it_needs_more_than_its_cost():
    requests = market(2, 60)
    requests.append(requests[-1] | {"id": "cheap", "income": 0.5})
    plain, priced = (
        slicewright.simulate(network(size), requests, how).plans[-1].reason
        for size, how in ((999, "first-come"), (30, "priced"))
    )
    assert (plain.code, plain.break_even_income, "worth" in plain.message) == ("unprofitable", 1, False)
    assert priced.code == "unprofitable" and priced.break_even_income > 1
    assert priced.message.endswith(f"room that it takes, an income of {priced.break_even_income:g} would do.")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"generate": 0}, "--generate: must be"),
        ({"generate": 3, "daily_cycle": 2, "load": -1}, "--load: .*\n--daily-cycle: must be"),
        ({"generate": 3, "save_requests": Path("absent/requests.jsonl")}, "--save-requests: there is no folder absent"),
    ],
)
def test_a_bad_option_of_the_generator_is_named_as_it_is_typed(options, message):
    with pytest.raises(InputError, match=f"^{message}"):
        simulate(topology=EXAMPLES / "fat-tree-18.json", **options)


def test_a_refused_income_counts_for_no_more_than_booked_room_has_paid():
    booked = [stay(f"r{index}", 1, index / 100, 4, income=50 + 5 * index) for index in range(24)]
    booked.append(stay("tiny", 1, 0.24, 0.25, income=100))  # Its high rate proves nothing.

    def asked_after_refusals(income):
        refused = [stay(f"x{index}", 2, 0.25, 4, income=income) for index in range(3)]
        for each in refused:
            each["functions"][0]["instance"]["gpu"] = 0.01  # No node has any.
        *plans, probe = slicewright.simulate(
            network(38), [*booked, *refused, stay("p", 2, 0.26, 4, income=2)], "priced"
        ).plans
        assert [plan.status for plan in plans[-4:]] == ["accepted", *3 * ["rejected"]]
        return probe.reason.break_even_income

    assert asked_after_refusals(100) < asked_after_refusals(400) == asked_after_refusals(4000)
