"""Changes to admitted slices, and repeats: none is lost, and giving back always works."""

import itertools

import pytest

from slicewright.model import edits
from slicewright.model.errors import ConflictError, InputError
from slicewright.model.topology import Topology
from tests.harness import cores, fixed, hosts, on


def asked(harness, name="a"):
    return harness.slices.find(name).record.request


def raise_prices(harness):
    document = harness.topology().document()
    for node in document["nodes"]:
        node["unit_cost"] = {"cpu": 10_000}
    harness.result(harness.operator.set_topology(Topology(**document)))


@pytest.mark.parametrize("order", [*itertools.permutations(range(4))], ids=str)
def test_waiting_changes_end_as_in_order_of_arrival_whichever_worker_is_first(make_harness, order):
    harness = make_harness({"n": 9})
    harness.submit("a", **cores(1))
    for change in ({"income": 700}, cores(2), {"users": fixed(3), "income": 800}, {"priority": -1, "income": 900}):
        harness.slices.resize("a", change)
    claims = sorted((harness.queue.claim() for _ in order), key=lambda claim: claim.job.id)
    for position in order:
        harness.scheduler.run(claims[position])
    request = asked(harness)
    assert (request.users.count, request.priority, request.income, hosts(harness.plan("a"))) == (3, -1, 900, {"n": 3})


def test_users_of_a_slice_with_periods_is_refused_by_name(make_harness):
    harness = make_harness({"n": 9})
    harness.submit("a", **cores(1, periods=harness.periods((0, 1, 2))))
    with pytest.raises(InputError, match=r"users: .* send periods"):
        harness.resize("a", users=fixed(3))


@pytest.mark.parametrize(
    ("change", "booked"),
    [
        (lambda h: {"users": fixed(2)}, 2),
        (lambda h: {"users": fixed(2), "income": 500}, 2),
        (lambda h: {"end": h.at(1)}, 4),
        (lambda h: {"start": h.at(1)}, 4),
        (lambda h: {"priority": 7}, 4),
        (lambda h: {"success_probability": 0.5}, 4),
        (lambda h: {"end": None, "periods": h.periods((0, 1, 4), (2, 3, 1))}, 4),
    ],
)
def test_giving_back_works_after_a_price_rise_and_inside_a_grown_reserve(make_harness, change, booked):
    harness = make_harness({"n": 5})
    harness.submit("a", **cores(4, end=harness.at(5)))
    raise_prices(harness)
    harness.feed(4, node="n", resource="cpu")
    assert "refusal" not in harness.resize("a", **change(harness)).result
    assert (harness.plan("a").status, hosts(harness.plan("a"))) == ("accepted", {"n": booked})


@pytest.mark.parametrize("change", [lambda h: {"users": fixed(5)}, lambda h: {"end": h.at(6)}, lambda h: {"income": 1}])
def test_asking_for_more_or_paying_less_is_still_priced(make_harness, change):
    harness = make_harness({"n": 5})
    harness.submit("a", **cores(4, end=harness.at(5)))
    raise_prices(harness)
    assert harness.resize("a", **change(harness)).result["refusal"]["code"] == "unprofitable"


def test_a_degraded_slice_may_shrink_and_change_its_priority_and_so_its_turn(make_harness):
    harness = make_harness({"n": 8})
    for name in "ab":
        harness.submit(name, **cores(4))
    harness.result(harness.operator.set_topology(edits.resize_node(harness.topology(), "n", {"cpu": 2})))
    assert "refusal" in harness.resize("b", users=fixed(5)).result
    for change in ({"priority": 9}, {"users": fixed(3)}):
        assert harness.resize("b", **change).result["plan"]["status"] == "degraded"
    assert harness.plan("b").reason.shortfalls[0].needed == 3
    harness.result(harness.operator.set_topology(edits.resize_node(harness.topology(), "n", {"cpu": 4})))
    assert [harness.plan(name).status for name in "ab"] == ["degraded", "accepted"]


def test_shrinking_a_degraded_slice_frees_its_quota(make_harness):
    harness = make_harness({"x": 8, "y": 4})
    harness.tenants.put("t", {"quota": {"resources": {"cpu": 8}}})
    harness.post("a", "t", **on("x", cores(8)))
    harness.post("b", "t", **on("y", cores(4, wait_until=harness.at(1))))
    harness.work()
    harness.change(edits.drain, ["x"])
    assert harness.plan("b").status == "pending"
    harness.resize("a", users=fixed(4))
    assert harness.plan("b").status == "accepted"


def test_a_change_may_name_the_generation_that_it_is_meant_for(make_harness):
    harness = make_harness({"n": 9})
    harness.submit("a", **cores(1))
    seen = harness.slices.find("a").record.generation
    jobs = [harness.slices.resize("a", {"users": fixed(count)}, generation=seen) for count in (2, 3)]
    assert [harness.result(job).code for job in jobs] == [None, "slice_changed"]
    with pytest.raises(ConflictError, match="changed after"):
        harness.slices.release("a", generation=seen)
    assert hosts(harness.plan("a")) == {"n": 2}


@pytest.mark.parametrize("as_batch", [False, True])
def test_a_repeat_outlives_its_template(make_harness, as_batch):
    harness = make_harness({"n": 9})
    slices, operator, body = harness.slices, harness.operator, {"id": "a", "template": "own", "priority": 1}

    def send(document, tenant="acme"):
        return slices.submit(slices.read([document] if as_batch else document), tenant)[0].plan.status

    operator.put_template("own", cores(1))
    send(body)
    harness.work()
    operator.put_template("own", cores(2))
    assert send(dict(reversed(body.items()))) == "accepted"
    for other in ((body | {"priority": 2},), (body, "stranger")):
        with pytest.raises(ConflictError):
            send(*other)
    operator.remove_template("own")
    harness.resize("a", income=999)
    assert (send(body), hosts(harness.plan("a"))) == ("accepted", {"n": 1})


def test_changes_and_arrivals_keep_their_order_when_the_clock_steps_back(make_harness):
    harness = make_harness({"n": 9})
    harness.submit("a", **cores(1))
    harness.resize("a", users=fixed(2))
    harness.wait(-3)
    harness.resize("a", users=fixed(3))
    harness.submit("b", **cores(1, start=harness.at(1), end=harness.at(2)))
    assert hosts(harness.plan("a")) == {"n": 3}
    assert [stored.record.id for stored in harness.slices.page(None, None, 9)[0]] == ["a", "b"]
    harness.wait(2.5)
    harness.sweep()
    assert harness.story("b")[2:] == ["activated", "expired"]


def test_a_repeat_of_a_request_from_format_1_outlives_its_template(make_harness):
    harness, body = make_harness({"n": 9}), {"id": "a", "template": "own"}
    harness.operator.put_template("own", cores(1))
    harness.post("a", **cores(1))  # Without the digest of its short form.
    harness.database.write("SET", "format", 1)
    harness.work()
    harness.operator.remove_template("own")
    assert harness.slices.submit(harness.slices.read(body))[0].plan.status == "accepted"
