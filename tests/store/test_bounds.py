"""Whatever is accepted can be stored and read back, and what cannot be read stops nothing else."""

import json
import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slicewright.model import edits, limits
from slicewright.model.errors import ConflictError, InputError
from slicewright.model.request import Request
from slicewright.model.stored import read_back
from slicewright.model.templates import parse_request
from slicewright.model.topology import Topology
from slicewright.service.slices import Submission
from slicewright.store.layout import MONEY_SCALE
from slicewright.store.ledger import read_counters
from slicewright.store.transaction import Transaction, commit
from tests.harness import Harness, cores, fixed

one_of = st.sampled_from
AMOUNTS = one_of([5e-324, 1e-9, 1, limits.AMOUNT])
NAMES = one_of(["a", "é" * limits.NAME_LENGTH, 'q"\\/😀', "e\u0301", "0", "null"])
TIMES = one_of(
    [
        *(f"1970-01-01T00:00:00{zone}" for zone in ("Z", "+01:00", "-23:59")),
        *(f"9000-12-31T23:59:59.999999{zone}" for zone in ("Z", "+23:59", "-01:00")),
        "2040-02-29T12:00:00.000001+05:45",
    ]
)
LOADS = st.fixed_dictionaries({"mean": AMOUNTS | st.just(0), "std": AMOUNTS | st.just(0)})
COUNTS = one_of([0, 1, limits.USERS])
USERS = st.one_of(
    COUNTS.map(fixed),
    st.fixed_dictionaries({"distribution": st.just("binomial"), "n": COUNTS, "p": one_of([0, 5e-324, 1])}),
    st.fixed_dictionaries({"distribution": st.just("poisson"), "mean": COUNTS}),
    st.just({"distribution": "pmf", "counts": [0, limits.USERS], "probabilities": [1, 1e-7]}),
)


@st.composite
def documents(draw):
    name, label = draw(NAMES), draw(NAMES)
    function = {"name": name, "instance": {"cpu": draw(AMOUNTS)}, "per_user": {"cpu": draw(LOADS)}}
    other = {"name": "g", "instance": {"cpu": 1, label: 0}, "node_labels": draw(one_of([{}, {}, {label: ""}]))}
    link = {"source": name, "target": "g", "instance": draw(AMOUNTS), "per_user": draw(LOADS)}
    period = st.fixed_dictionaries({"start": TIMES, "end": TIMES, "users": USERS})
    times = st.fixed_dictionaries({}, optional={"start": TIMES, "end": TIMES}) | period.map(lambda p: {"periods": [p]})
    optional = {
        "priority": one_of([-limits.PRIORITY, limits.PRIORITY]),
        "user_correlation": one_of([0, 1]),
        "resource_correlation": one_of([-1, 1, [[1, -1], [-1, 1]]]),
        "branching": st.just("split"),
        "coverage": st.just({"function": "g", "label": label, "shares": {label: 5e-324}}),
    }
    required = {
        "id": NAMES,
        "income": one_of([0, 5e-324, limits.MONEY, limits.MONEY]),
        "success_probability": one_of([5e-324, 0.5, 1 - 1e-12]),
        "users": USERS,
    }
    link["max_delay_ms"] = draw(one_of([None, 0, limits.AMOUNT]))
    return (
        draw(st.fixed_dictionaries(required, optional=optional))
        | draw(times)
        | {"functions": [function, other], "links": [link]}
    )


def test_every_accepted_value_is_stored_decided_and_read_back(make_harness):
    harness = make_harness({"n": limits.AMOUNT}, time_limit=0.2, slice_retention_hours=1e-9)
    seen = set()

    @settings(max_examples=250)
    @given(documents())
    def check(document):
        try:
            request = parse_request(document)
        except InputError:
            return
        assert read_back(Request, json.loads(request.text())) == request == parse_request(request.document())
        harness.slices.submit([Submission(request)])
        harness.work()
        record = harness.slices.find(request.id).record
        seen.add(record.plan.status)
        assert (record.request, record.request.fingerprint()) == (request, record.fingerprint)
        harness.slices.release(request.id)
        harness.wait(1)
        harness.sweep()
        assert harness.ledger() == {}

    check()
    assert seen == {"accepted", "rejected"}


def test_sums_in_redis_are_exact_at_any_size(database):
    chance, total = random.Random(0), 0
    for _ in range(200):
        amount = chance.choice([chance.randrange(-(10 ** chance.randrange(40)), 10 ** chance.randrange(40)), -total])
        transaction = Transaction()
        transaction.counters["sum"], total = amount, total + amount
        commit(database, transaction)
        assert read_counters(database).get("sum", 0) == total


def test_totals_are_the_sum_of_the_plans_however_large(make_harness):
    harness = make_harness({"n": 99})
    harness.submit("small", **cores(1, income=12.000001))
    for number in range(40):
        harness.submit(f"s{number}", **cores(1, income=limits.MONEY - number / 7))
    for number in range(40):
        harness.slices.release(f"s{number}")
    assert Fraction(read_counters(harness.database)["booked\tincome"], MONEY_SCALE) == Fraction("12.000001")


def huge_link(name):
    functions = [*cores(2)["functions"], {"name": "g", "instance": {"cpu": 1}}]
    return {"name": name, **cores(2, functions=functions, links=[{"source": "f", "target": "g", "instance": 1e9}])}


def test_an_unlimited_loopback_holds_any_amount_and_can_be_limited_later(make_harness):
    harness = make_harness({"n": 99})
    assert {harness.submit(**huge_link(f"s{number}")).status for number in range(12)} == {"accepted"}
    assert harness.submit("plain", **cores(1)).status == "accepted"
    node = harness.topology().nodes[0].document() | {"loopback": {"bandwidth": 1e9, "unit_cost": 0}}
    harness.result(harness.operator.set_topology(Topology(nodes=[node])))
    assert {harness.plan(f"s{number}").status for number in range(12)} == {"degraded"}
    assert harness.view.current()[0].booked().sum() == 10**9


def test_format_1_recovers_from_a_time_before_1970_and_an_overflowed_ledger(make_harness):
    harness = make_harness({"n": 9})
    harness.submit("old", **cores(2, start="1971-01-01T00:00:00Z"))
    key = harness.database.key
    with harness.database.client() as client:  # What that release left behind.
        text = client.hget(key("slices"), "old").replace(b"1971-01-01T00", b"1969-12-31T23")
        client.hset(key("slices"), "old", text)
        client.hset(key("ledger"), "n\tcpu\n0\n4611686018427387904", 7 * 10**9)
        client.incr(key("ledger:revision"))
        client.set(key("format"), 1)
    assert harness.submit("new", **cores(7)).status == "accepted"
    assert [stored.record.id for stored in harness.slices.page(None, None, 9)[0]] == ["old", "new"]
    assert harness.resize("old", users=fixed(1)).result["plan"]["copies"] == 1
    assert harness.slices.release("old").plan.status == "released"


@pytest.mark.parametrize("damage", [b"\xff{", b"{}", b'{"request": {"id": 1}}'])
def test_a_damaged_slice_or_job_is_set_aside_and_reported(config, damage):
    harness = Harness(config, {"x": 2, "y": 9})
    harness.submit("damaged", **cores(1, end=harness.at(1)))
    harness.submit("sound", **cores(1, end=harness.at(2)))
    job = harness.slices.resize("sound", {"priority": 1})
    with harness.database.client() as client:
        client.hset(harness.database.key("slices"), "damaged", damage)
        client.hset(harness.database.key("jobs"), job.id, damage)
    assert [change["id"] for change in harness.change(edits.drain, ["x"]).result["affected"]] == ["sound"]
    harness.wait(3)
    harness.sweep()
    assert (harness.plan("sound").status, harness.submit("new", **cores(1)).status) == ("expired", "accepted")
    assert len(harness.slices.page(None, None, 9)[0]) == 2
    with pytest.raises(ConflictError, match="damaged"):
        harness.post("damaged", **cores(1))
    assert sum("not be read" in fault for fault in harness.faults()) == 2
    harness.database.close()
