"""Admitted slices against newcomers, with real worker processes that race."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from slicewright.client import Client, ServiceError
from slicewright.model.errors import UnavailableError
from tests.servers import eventually, free_port
from tests.service_support import Service, part
from tests.support import clean_environment
from tests.system.replay import demand, network, replayed

ADMIN, ACME = "admin-token-0123456789", "acme-token-0123456789"
# Kills its process after the first change of a repair, once.
FRAGILE_WORKER = """
import os, pathlib, signal, sys
from slicewright_worker import __main__
from slicewright_worker.jobs import replanning
died, plan_repair = pathlib.Path(sys.argv.pop()), replanning.repair
def fragile(*arguments, **options):
    for change in plan_repair(*arguments, **options):
        yield change
        if not died.exists():
            died.touch()
            os.kill(os.getpid(), signal.SIGKILL)
replanning.repair = fragile
__main__.main()
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    tokens = {"SLICEWRIGHT_TOKENS": f"admin:{ADMIN},tenant:acme:{ACME}"}
    with Service(tmp_path_factory.mktemp("races"), "--workers", 3, env=tokens, token=ADMIN) as service:
        yield service


def start_afresh(client, *capacities):
    for name in replayed(client).live:
        client.release(name)
    client.set_topology(network(*capacities))


def admit(client, names, size):
    plans = client.submit_batch([demand(name, size) for name in names], strategy="sequential", wait=60).plans
    assert {plan.status for plan in plans} == {"accepted"}
    return plans


def newcomers(pool, client, prefix):
    return [pool.submit(client.submit, demand(f"{prefix}-new-{n}", 1, priority=9), wait=60) for n in range(6)]


def statuses(client, names):
    return {client.get(name).status for name in names}


@pytest.mark.parametrize("turn", range(8))
def test_freed_room_goes_to_the_degraded_slice(service, turn):
    client = service.client
    start_afresh(client, 10, 10)
    names = [plan.id for plan in admit(client, [f"a{turn}", f"b{turn}"], 10)]
    (lost,) = client.set_topology(network(10, 0)).affected
    names.remove(lost.id)
    assert lost.outcome == "degraded"
    with ThreadPoolExecutor(12) as pool:
        early = newcomers(pool, client, f"early{turn}") if turn % 2 else []
        client.release(names[0])
        answers = early + newcomers(pool, client, f"late{turn}")
    assert {answer.result().status for answer in answers} == {"rejected"}
    assert client.get(lost.id).status == "accepted"
    assert not replayed(client).overbooked()


@pytest.mark.parametrize("turn", range(3))
def test_newcomers_wait_for_a_repair(service, turn):
    client, names = service.client, [f"kept{turn}-{n}" for n in range(20)]
    start_afresh(client, 40, 0)
    admit(client, names, 2)
    with ThreadPoolExecutor(12) as pool:
        answers = newcomers(pool, client, f"before{turn}")
        assert service.http.put("/v1/topology?wait=0", json=network(0, 43)).is_success
        answers += newcomers(pool, client, f"during{turn}")
    assert sum(answer.result().status == "accepted" for answer in answers) == 3
    assert statuses(client, names) == {"accepted"}
    assert not replayed(client).overbooked()


@pytest.mark.parametrize("turn", range(4))
def test_freed_room_goes_to_the_waiting_request(service, turn):
    client = service.client
    start_afresh(client, 10, 0)
    admit(client, [f"full{turn}"], 10)
    waiter = client.submit(demand(f"waiter{turn}", 10, wait_until="2999-01-01T00:00:00Z", hold_seconds=600), wait=60)
    assert (waiter.status, waiter.reason.code) == ("pending", "no_capacity")
    with ThreadPoolExecutor(6) as pool:
        client.release(f"full{turn}")
        answers = [pool.submit(client.submit, demand(f"after{turn}-{n}", 1), wait=60) for n in range(6)]
    assert {answer.result().status for answer in answers} == {"rejected"}
    assert client.get(waiter.id, wait=60).held_until
    assert client.confirm(waiter.id).held_until is None


def test_racing_workers_cannot_pass_a_quota(service):
    client = service.client
    start_afresh(client, *[100] * 8)
    assert service.cli("tenants", "set", "acme", "--quota", "cpu=7").returncode == 0
    with Client(service.url, token=ACME) as acme, ThreadPoolExecutor(12) as pool:
        for turn in range(4):
            asked = [demand(f"quota{turn}-{n}", 1, labels={"turn": turn}) for n in range(24)]
            calls = [pool.submit(acme.submit_batch, asked[n : n + 4], strategy="sequential", wait=60) for n in (0, 4)]
            calls += [pool.submit(acme.submit, each, wait=60) for each in asked[8:]]
            for call in calls:
                call.result()
            booked = list(acme.slices("accepted", labels={"turn": turn}))
            assert len(booked) == acme.tenant("acme").booked.resources["cpu"] == 7
            for plan in booked:
                acme.release(plan.id)
        client.put_tenant("acme", {"requests_per_second": 0.02})
        acme.quote(demand("first", 1))
        answer = service.http.post("/v1/slices", json=demand("next", 1), headers={"Authorization": f"Bearer {ACME}"})
        assert (answer.status_code, answer.json()["code"]) == (429, "rate_limited")
        assert 1 < int(answer.headers["Retry-After"]) <= 50
        with pytest.raises(ServiceError, match="may not"):
            acme.remove_tenant("acme")
    assert client.audit().ok


def test_an_abandoned_repair_is_taken_up_again(tmp_path, config):
    names, port, died = [f"kept{n}" for n in range(5)], free_port(), tmp_path / "died"
    env = config.model_copy(update={"port": port, "claim_seconds": 1, "max_attempts": 1}).environment()
    command = [sys.executable, "-c", FRAGILE_WORKER, died]
    with (
        part("api", log=tmp_path / "api.log", env=env),
        Client(f"http://127.0.0.1:{port}") as client,
        subprocess.Popen(command, env=clean_environment(**env)) as worker,
        ThreadPoolExecutor(7) as pool,
    ):
        try:
            eventually(lambda: accepts_topology(client))
            admit(client, names, 2)
            report = pool.submit(client.set_topology, network(0, 11), wait=60)
            eventually(died.exists)
            answers = newcomers(pool, client, "meanwhile")
            with pytest.raises(ServiceError, match="stopped its worker"):
                report.result()
            assert sum(answer.result().status == "accepted" for answer in answers) == 1
            assert statuses(client, names) == {"accepted"}
            assert not replayed(client).overbooked()
        finally:
            worker.terminate()


def accepts_topology(client):
    with suppress(UnavailableError):
        return client.set_topology(network(10, 0))
