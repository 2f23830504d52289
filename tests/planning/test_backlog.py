"""How the backlog shares its time among tenants, on a processor clock that only checks and solves move."""

import time
from dataclasses import replace

import pytest

from slicewright.model.clock import HOUR, moment
from slicewright.model.tariffs import Tariff
from slicewright.model.topology import Topology
from slicewright.planning import backlog as planning
from slicewright.planning.backlog import Allowance, Backlog
from slicewright.planning.capacity.ledger import Ledger
from slicewright.planning.capacity.network import Network
from slicewright.planning.capacity.reserves import Reserves
from slicewright.planning.capacity.snapshot import Snapshot
from slicewright.planning.options import Options
from slicewright.slices.slice import Slice
from tests.harness import Clocked, cores, request

NETWORK = Network(Topology(nodes=[{"id": "a", "capacity": {"cpu": 10}, "fixed_cost": 10}]))
EMPTY = Snapshot(NETWORK, Reserves.from_topology(NETWORK), Ledger(NETWORK), Clocked.time)


def at(hours):
    return moment(EMPTY.now + hours * HOUR).isoformat()


def waiting(name, tenant, size=1, hours=1, **fields):
    return Slice.asked(request(name, **cores(size, end=at(hours), wait_until=at(1), **fields)), tenant)


def backlog_of(*slices):
    backlog = Backlog()
    for arrival, each in enumerate(slices):
        backlog.add(each, arrival)
    return backlog


def retries(backlog, rounds):
    """Who gets in first, if room is freed before every round."""
    for _ in range(rounds):
        backlog.reopen()
        if decided := backlog.admit_next(EMPTY, lambda _: Options(), effort=Allowance(0.1)):
            return decided.id
    return None


@pytest.fixture(autouse=True)
def spent(monkeypatch):
    seconds, check, decide = [], planning.counted_shortfalls, planning.decide
    monkeypatch.setattr(time, "thread_time", lambda: sum(seconds))
    monkeypatch.setattr(planning, "counted_shortfalls", lambda *given: seconds.append(0.01) or check(*given))
    monkeypatch.setattr(planning, "decide", lambda *given, **how: seconds.append(0.2) or decide(*given, **how))
    return seconds


def test_many_families_starve_no_other_tenant():
    crowd = (waiting(f"w{n}", "crowd", 99, hours=1 + n) for n in range(30))
    assert retries(backlog_of(*crowd, waiting("fits", "other")), 1) == "fits"


def test_many_families_leave_their_own_tenant_time_for_a_solve():
    crowd = (waiting(f"w{n}", "t", 99, hours=2 + n) for n in range(30))
    assert retries(backlog_of(waiting("fits", "t"), *crowd), 1) == "fits"


def test_more_tenants_than_one_round_can_screen_all_get_their_turn():
    crowd = (waiting(f"w{n}", f"t{n}", 99) for n in range(30))
    assert retries(backlog_of(*crowd, waiting("fits", "last")), 10) == "fits"


def test_solves_that_find_nothing_starve_no_other_tenant():
    poor = (waiting(f"w{n}", "poor", income=1 + n / 100) for n in range(30))
    assert retries(backlog_of(*poor, waiting("fits", "other")), 2) == "fits"


def test_withdrawing_the_last_request_renews_no_allowance(spent, monkeypatch):
    monkeypatch.setattr(planning, "_WAITING_SHARE", 0)
    monkeypatch.setattr(planning, "_DEBTS_KEPT", 2)
    backlog = Backlog()

    def solves(tenant, income):
        spent.clear()
        backlog.add(waiting("w", tenant, income=income), 0)
        backlog.admit_next(EMPTY, lambda _: Options())
        backlog.remove("w")
        return spent.count(0.2)

    assert [solves(tenant, 1 + n) for n, tenant in enumerate("ttuvt")] == [1, 0, 1, 1, 1]  # Only two are remembered.


def test_more_users_are_tried_if_the_tariff_counts_them():
    functions = [cores(1)["functions"][0] | {"per_user": {"cpu": {"mean": 0.01, "std": 0}}}]
    backlog = backlog_of(*(waiting(f"w{users}", "t", users, functions=functions) for users in (1, 90)))
    options = replace(Options(), tariff=Tariff(per_user_hour=1))
    assert backlog.admit_next(EMPTY, lambda _: options, effort=Allowance(9)).id == "w90"
