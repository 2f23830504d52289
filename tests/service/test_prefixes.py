"""No two live slices share an address, and a tenant stays within its prefixes."""

import ipaddress
import random
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import pytest

import slicewright
from slicewright.model import edits
from slicewright.model.errors import InputError
from slicewright_worker import cycle
from tests.harness import cores, fixed, request

OVERLAP, BEYOND = ("constraints", "traffic"), ("quota", "prefixes")


@pytest.fixture
def site(make_harness):
    return make_harness({"a": 50, "b": 50})


def in_traffic(*prefixes, on="a"):
    return {"functions": [cores(1)["functions"][0] | {"nodes": [on]}], "traffic": {"prefixes": prefixes}}


def in_a_function(*prefixes, on="a"):
    return {"functions": [cores(1)["functions"][0] | {"nodes": [on], "prefixes": prefixes}]}


@pytest.fixture(params=[in_traffic, in_a_function])
def having(request):
    naming = request.param
    return lambda *prefixes, on="a", **fields: cores(1, **naming(*prefixes, on=on), **fields)


def why(plan):
    return plan.reason and (plan.reason.code, plan.reason.limit)


@pytest.mark.parametrize(
    ("prefixes", "message"),
    [
        (["10.8.0.1/24"], "host bits set; write 10.8.0.0/24"),
        (["10.8.0.0/33"], "expected a prefix"),
        ([167772160], "expected a prefix"),
        (["fe80::%eth0/64"], "expected a prefix"),
        (["::ffff:10.0.0.0/120"], "write it as IPv4"),
        (["10.0.0.0/8", "10.1.0.0/16"], "overlaps 10.0.0.0/8"),
        ([], "must not be empty"),
    ],
)
def test_bad_prefixes_name_the_field(having, prefixes, message):
    with pytest.raises(InputError, match=rf"(traffic|functions\[0\])\.prefixes.*{message}"):
        request("s", **having(*prefixes))


def test_an_overlap_is_refused_without_naming_the_owner_until_it_ends(having, site):
    site.submit("secret", tenant="t", **having("10.8.0.0/24", " 2001:DB8:0::/48"))
    for index, prefix in enumerate(["10.8.0.7", "10.0.0.0/8", "2001:db8::/32"]):
        plan = site.submit(f"s{index}", tenant="u", **having("192.0.2.0/24", prefix))
        assert why(plan) == OVERLAP
        assert "secret" not in plan.text()
    assert why(site.submit("beside", **having("10.8.1.0/24", "::/96", on="b"))) is None
    site.change(edits.drain, "a")
    assert site.plan("secret").status == "degraded"
    assert why(site.submit("meanwhile", **having("10.8.0.0/24", on="b"))) == OVERLAP
    site.slices.release("secret")
    assert why(site.submit("after", **having("10.8.0.0/24", on="b"))) is None


def test_a_resize_keeps_its_own_prefixes_and_frees_those_that_others_wait_for(having, site):
    site.submit("one", **having("10.1.0.0/16"))
    site.submit("two", **having("10.2.0.0/16"))
    for name, prefix in (("stuck", "10.1.0.0/24"), ("lucky", "10.2.0.0/24")):
        assert site.submit(name, **having(prefix, wait_until=site.at(1))).status == "pending"
    assert "refusal" not in site.resize("two", users=fixed(2)).result
    assert site.resize("two", **having("10.0.0.0/8")).result["refusal"]["limit"] == "traffic"
    assert "refusal" not in site.resize("two", **having("10.3.0.0/16")).result
    site.sweep()
    assert [site.plan(name).status for name in ("stuck", "lucky")] == ["pending", "accepted"]


def test_a_tenant_stays_within_its_prefixes_but_keeps_what_it_had(having, site):
    site.submit("old", tenant="t", **having("192.0.2.0/24"))
    site.tenants.put("t", {"prefixes": ["10.0.0.0/9", "10.128.0.0/9"]})
    assert why(site.submit("whole", tenant="t", **having("10.0.0.0/8"))) is None
    assert why(site.submit("beyond", tenant="t", **having("192.0.2.0/25", wait_until=site.at(1)))) == BEYOND
    assert site.plan("beyond").status == "rejected"
    assert "refusal" not in site.resize("old", users=fixed(2)).result
    assert site.resize("old", **having("192.0.2.0/23")).result["refusal"]["limit"] == "prefixes"
    site.tenants.put("t", {"prefixes": []})
    assert why(site.submit("none", tenant="t", **having("::1"))) == BEYOND


@pytest.mark.parametrize("how", [{"strategy": "joint"}, {"order": "greedy"}, {}])
def test_a_batch_gives_a_prefix_to_one_of_its_requests(having, site, how):
    requests = [request(f"s{n}", **having(f"10.{n % 2}.0.0/16", income=1000 + n)) for n in range(5)]
    site.post_batch(requests, **how)
    site.work()
    assert sorted((why(site.plan(each.id)) for each in requests), key=bool) == [None] * 2 + [OVERLAP] * 3


@pytest.mark.parametrize("rival", ["books", "limits"])
@pytest.mark.parametrize("kind", ["submit", "batch", "resize", "waiting"])
def test_the_commit_checks_the_prefixes(having, site, monkeypatch, kind, rival):
    wanted = having("10.8.0.0/24")
    if kind == "submit":
        site.post("slow", "t", **wanted)
    elif kind == "batch":
        site.post_batch([request("slow", **wanted)], "t")
    elif kind == "resize":
        site.submit("slow", tenant="t", **having("10.9.0.0/24"))
        site.slices.resize("slow", wanted)
    else:
        site.submit("first", **wanted)
        site.submit("slow", tenant="t", **wanted, wait_until=site.at(1))
        site.slices.release("first")
        site.post("any", **cores(1))
    claim, commit = site.queue.claim(), cycle.commit

    def overtaken(*arguments, **options):
        monkeypatch.undo()
        if rival == "books":  # On the other host, so that only the prefix is in the way.
            site.post("quick", **having("10.8.0.0/16", on="b", priority=1))
            site.other_worker().run(site.queue.claim())
        else:
            site.tenants.put("t", {"prefixes": ["10.9.0.0/16"]})
        return commit(*arguments, **options)

    monkeypatch.setattr(cycle, "commit", overtaken)
    site.scheduler.run(claim)
    site.work()
    assert "10.8.0.0/24" not in site.slices.find("slow").record.prefixes()
    assert rival == "limits" or site.plan("quick").status == "accepted"


def test_racing_workers_admit_no_overlap_and_refuse_nothing_else(having, site):
    rng = random.Random(3)
    networks = [ipaddress.ip_network((rng.randrange(256), rng.randint(26, 30)), strict=False) for _ in range(30)]
    for index, network in enumerate(networks):
        site.post(f"s{index}", **having(str(network), on="ab"[index % 2]))

    def work(worker):
        while claim := site.queue.claim():
            worker.run(claim)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, [site.other_worker() for _ in range(4)]))
    live = [network for index, network in enumerate(networks) if site.plan(f"s{index}").status == "accepted"]
    assert not any(one.overlaps(other) for one, other in combinations(live, 2))
    assert all(any(network.overlaps(other) for other in live) for network in networks)


def test_a_resize_of_prefixes_alone_keeps_the_place_and_takes_effect(having, site):
    before = site.submit("s", **having("10.1.0.0/16"))
    site.resize("s", **having("10.2.0.0/16"))
    assert site.plan("s").placements == before.placements
    assert site.slices.find("s").record.prefixes() == ("10.2.0.0/16",)


def test_an_offline_plan_refuses_an_overlap(having, site):
    requests = [request("one", **cores(1, **in_a_function("10.0.0.0/8"))), request("two", **having("10.1.0.0/16"))]
    assert [why(plan) for plan in slicewright.plan(site.topology(), requests).plans] == [None, OVERLAP]


def test_a_functions_prefix_may_lie_within_traffic_but_not_within_another_functions():
    fields = cores(1, **in_a_function("10.1.0.0/16", "192.0.2.0/24"), traffic={"prefixes": ["10.0.0.0/8"]})
    assert request("s", **fields).prefixes == ("10.0.0.0/8", "192.0.2.0/24")
    fields["functions"].append(fields["functions"][0] | {"name": "other", "prefixes": ["10.1.2.0/24"]})
    with pytest.raises(InputError, match=r"functions\[1\]\.prefixes\[0\].*overlaps 10.1.0.0/16"):
        request("s", **fields)
