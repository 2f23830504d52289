"""A slice's own use, from the sample to the resize."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from slicewright.model.errors import NotFoundError
from slicewright.model.usage import UsageSample
from slicewright.service.usage import UsageService
from slicewright.store import archive
from slicewright.store.usage import UsageStore
from tests.harness import cores, fixed
from tests.usage.simulated import gaussian


@pytest.fixture
def harness(make_harness):
    harness = make_harness({"a": 200})
    harness.usage = UsageService(harness.database)
    return harness


def admit(harness, **fields):
    fields = cores(10, success_probability=0.99, start=harness.at(-48)) | fields
    assert harness.submit("s", **fields).status == "accepted"


def minutes(harness, values, until=0, field="value"):
    """A sample a minute, which end `until` hours from now."""
    what = {"function": "f", "resource": "cpu"} if field == "value" else {}
    times = (harness.at(until - ago / 60) for ago in range(len(values), 0, -1))
    return [UsageSample(slice="s", time=t, **what, **{field: float(v)}) for t, v in zip(times, values, strict=True)]


def day(rate, seed=0):
    return 10 * gaussian(np.random.default_rng(seed), 1440, rate, 0)


def test_repeats_and_demands_of_one_time_are_one_trial(harness):
    admit(harness)
    cpu = minutes(harness, [10, 11, 3, 3] * 100)
    users = [UsageSample(slice="s", users=12 if n % 4 in (1, 2) else 2, time=s.time) for n, s in enumerate(cpu)]
    for batch in (cpu[200:], cpu[::-1], users, cpu[:9] * 2):
        assert harness.usage.take(batch).accepted == len(batch)
    report = harness.usage.report("s")
    assert (report.samples, report.exceed_rate, report.promised_probability) == (400, 0.5, 0.99)
    assert sum(point.samples for point in report.series) == 400
    assert {(point.booked, point.peak) for point in report.series[1:-1]} == {(10, 12)}


def test_what_cannot_be_judged_is_reported(harness):
    admit(harness, tenant="acme")
    good = {"slice": "s", "function": "f", "resource": "cpu", "value": 1}
    odd = [{"slice": "t"}, {"function": "g"}, {"resource": "memory"}, {"value": 1e9}]
    odd += [{"time": harness.at(1)}, {"time": harness.at(-49)}, {"time": harness.at(-47)}, {}, {}]
    samples = [UsageSample(**good | each) for each in odd]
    receipt = harness.usage.take(samples, "acme")
    assert (receipt.accepted, receipt.unknown, receipt.implausible, receipt.future, receipt.too_old) == (3, 3, 1, 1, 1)
    assert harness.usage.take(samples, "zenith").unknown == len(samples)
    assert harness.usage.report("s", "acme").samples == 3
    with pytest.raises(NotFoundError):
        harness.usage.report("s", "zenith")


@pytest.mark.parametrize("field", ["value", "users"])
def test_the_suggestion_clears_the_risk(harness, field):
    admit(harness)
    harness.resize("s", income=harness.plan("s").cost + 0.5)  # Too little for another copy.
    harness.usage.take(minutes(harness, day(0.3), field=field))
    report = harness.usage.report("s")
    assert report.at_risk
    harness.resize("s", **report.suggestion)
    assert harness.story("s")[-3:] == ["at_risk", "resized", "on_track"]
    assert all(event.plan for event in harness.events() if event.slice)
    assert 11 < harness.plan("s").copies < 16
    harness.wait(25)
    harness.usage.take(minutes(harness, day(0.3, seed=1), field=field))
    report = harness.usage.report("s")
    assert (report.at_risk, report.samples, report.recent_samples) == (False, 2880, 1440)
    assert report.recent_exceed_rate < 0.01


def test_a_slice_that_is_too_large_may_give_back_once_the_record_is_long_enough(harness):
    admit(harness)
    samples = minutes(harness, day(0.01) / 3)
    harness.usage.take(samples[:60])
    assert harness.usage.report("s").suggestion is None
    harness.usage.take(samples)
    harness.resize("s", **harness.usage.report("s").suggestion)
    assert harness.plan("s").copies == 4


def test_late_samples_meet_the_booking_of_their_time(harness):
    admit(harness, start=None, users=None, periods=harness.periods((-1, 10, 5), (12, 60, 10)))
    harness.wait(40)
    harness.sweep()
    harness.resize(
        "s", periods=[p.document() | {"users": fixed(20)} for p in harness.slices.find("s").record.request.periods]
    )
    assert harness.plan("s").copies == 20
    harness.wait(2)
    at = [(-35, 7), (-31, 1), (-10, 7), (-9, 15), (-1, 15)]
    receipt = harness.usage.take([minutes(harness, [value], until)[0] for until, value in at])
    report = harness.usage.report("s")
    assert (receipt.too_old, report.samples, report.exceed_rate, report.recent_samples) == (1, 4, 0.5, 1)
    assert [point.booked for point in report.series] == [10, 10, 20]


def test_the_suggestion_for_periods_changes_those_that_are_not_over(harness):
    admit(harness, start=None, users=None, periods=harness.periods((0, 1, 5), (1, 30, 10), (30, 40, 20)))
    harness.wait(26)
    harness.sweep()
    harness.usage.take(minutes(harness, day(0.05)))
    suggestion = harness.usage.report("s").suggestion
    first, second, third = (period["users"]["count"] for period in suggestion["periods"])
    assert (first, second > 10, third > 20) == (5, True, True)
    harness.resize("s", **suggestion)
    assert harness.story("s")[-1] == "on_track"


def test_notes_keep_the_verdict_and_a_good_day_ends_it(harness):
    admit(harness)
    harness.usage.take(minutes(harness, day(0.2), until=-24))
    harness.resize("s", description="busy")
    assert harness.usage.report("s").at_risk
    harness.usage.take(minutes(harness, day(1e-6)))
    assert harness.story("s")[-3:] == ["at_risk", "resized", "on_track"]


def test_racing_processes_lose_no_sample_and_announce_once(harness):
    admit(harness)
    samples = minutes(harness, day(0.3))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: UsageService(harness.database).take(samples[n % 12 :: 12]), range(24)))
    assert harness.story("s").count("at_risk") == 1
    assert harness.usage.report("s").samples == 1440


def test_the_record_survives_a_restore_and_goes_with_the_slice(harness):
    admit(harness)
    samples = minutes(harness, day(0.05))
    harness.usage.take(samples[:-5])
    harness.usage.take(samples[-5:])
    before = harness.usage.report("s")
    archive.restore(harness.database, list(archive.export(harness.database)), "export", replace=True)
    assert harness.usage.report("s") == before
    harness.slices.release("s")
    after = harness.usage.report("s")
    assert (after.samples, after.at_risk, after.suggestion) == (1440, False, None)
    harness.wait(harness.database.settings.slice_retention_hours + 1)
    harness.sweep()
    assert not any(UsageStore(harness.database).read("s"))
