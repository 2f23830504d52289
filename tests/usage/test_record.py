import numpy as np
import pytest

from slicewright.usage.trials import MOST_BYTES, NEWEST, UsageRecord, misses
from slicewright.usage.verdict import TrialWindow, judge
from tests.usage.simulated import DAY, WEEK, bursts, first_flag, gaussian, trials_of


@pytest.mark.parametrize("order", ["forwards", "backwards", "shuffled"])
def test_a_long_record_stays_small_and_counts_no_repeat(order):
    rng = np.random.default_rng(0)
    trials, record = trials_of(gaussian(rng, 200_000, 0.2, 0), step=10**6), UsageRecord()
    batches = np.split({"forwards": trials, "backwards": trials[::-1], "shuffled": rng.permutation(trials)}[order], 20)
    for batch in batches:
        record = UsageRecord.decode(record.adding(batch).encode())
    error = 0.05 if order == "shuffled" else 0
    assert record.samples == pytest.approx(len(trials), rel=error)
    assert record.misses == pytest.approx(misses(trials).sum(), rel=2 * error)
    assert len(record.trials) < 2 * NEWEST
    assert len(record.encode()) < MOST_BYTES
    assert record.adding(trials).encode() == record.encode()


@pytest.mark.parametrize(("kind", "memory"), [(gaussian, 0), (gaussian, 0.9), (gaussian, 0.99), (bursts, 5)])
def test_slices_that_follow_their_model_are_left_alone(kind, memory):
    rng = np.random.default_rng(1)
    assert [first_flag(kind(rng, WEEK, 0.01, memory)) for _ in range(4)] == [None] * 4


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_five_times_the_allowed_misses_are_flagged_within_a_day(correlation):
    rng = np.random.default_rng(2)
    assert all(first_flag(gaussian(rng, DAY, 0.05, correlation)) for _ in range(10))


def test_a_good_week_does_not_hide_a_bad_day():
    rng = np.random.default_rng(3)
    assert first_flag(np.concatenate([gaussian(rng, WEEK, 1e-4, 0), gaussian(rng, DAY, 0.05, 0)])) > WEEK


def at_risk_after(calm, over, level):
    """At ten samples a second."""
    record = UsageRecord().adding(trials_of(np.repeat([0.5, level], [calm, over]), step=10**5))
    return judge(TrialWindow.of(record, 0), 0.99, False).at_risk


def test_one_overload_is_flagged_by_its_length_in_time():
    gross, mild = (first_flag(np.repeat([0.5, level], DAY)) - DAY for level in (2.0, 1.05))
    assert 60 < gross < 180 < mild < DAY / 2
    assert not at_risk_after(6000, 5000, 2.0)


def test_a_slice_that_is_mostly_overloaded_is_flagged_however_quick_its_samples():
    assert at_risk_after(0, 100, 1.2) and at_risk_after(200, 300, 1.2)
    assert not at_risk_after(0, 50, 1.2) and not at_risk_after(0, 500, 1.02)
