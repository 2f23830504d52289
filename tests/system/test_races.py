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

# Kills its process after the first change of a repair, once.
FRAGILE_WORKER = """
import os, pathlib, signal, sys
from slicewright_worker import __main__
from slicewright_worker.jobs import maintenance
died, plan_repair = pathlib.Path(sys.argv.pop()), maintenance.plan_repair
def fragile(*arguments, **options):
    for change in plan_repair(*arguments, **options):
        yield change
        if not died.exists():
            died.touch()
            os.kill(os.getpid(), signal.SIGKILL)
maintenance.plan_repair = fragile
__main__.main()
"""


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("races"), "--workers", 3) as service:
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
