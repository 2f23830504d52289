"""From stored samples to the reserves that decisions see, against real Redis."""

from contextlib import closing

import numpy as np
import pytest

from slicewright.background.backtest import walk_forward
from slicewright.background.settings import ReserveSettings
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS, SECOND
from slicewright.model.topology import Topology
from slicewright.service.telemetry.aggregation import Aggregator
from slicewright.store.database import Database
from slicewright.store.telemetry import BacklogError, TelemetryStore
from tests.background.loads import load
from tests.harness import cores

FLEET = [f"n{number}" for number in range(100)]  # More than an aggregation reviews unasked.


def one_node(**fields):
    return Topology(nodes=[{"id": "a", "capacity": {"cpu": 20}}], **fields)


def send_a_day(feed, kind):
    times, values = load(kind, days=1)
    feed.send(feed.now - times[-1] + times, values)


def test_workers_publish_what_the_backtest_reports(feed):
    times, values = load("bursts", days=3, gaps=True)
    times = times + feed.now
    (walk,), checked = walk_forward([(times, values)], ReserveSettings(0.1)), 0
    for end in times[0] + HOUR_SECONDS * np.arange(1, 72):
        feed.database.time = round(end * SECOND)
        hour = (times >= end - HOUR_SECONDS) & (times < end)
        for part in np.array_split(np.flatnonzero(hour), 2):
            feed.send(times[part], values[part])
        if (position := walk.times.searchsorted(end)) < len(walk.times) and walk.times[position] == end:
            state, checked = feed.state(), checked + 1
            expected = (walk.near_reserve[position], walk.reserve[position])
            assert (state["reserve_next_hour"], state["reserve"]) == pytest.approx(expected)
    assert checked > 30


def test_the_topologys_figures_stand_in_until_there_are_enough_samples(make_feed):
    feed = make_feed(one_node(background={"mean_fraction": 0.5, "std_fraction": 0}))
    times = feed.past(12)
    feed.send(times[:-1], 2)
    assert (feed.state()["measured"], feed.state()["reserve"]) == (False, 10)
    feed.send(times[-1], 2)
    assert (feed.state()["measured"], feed.state()["reserve"]) == (True, 2)


@pytest.mark.parametrize("limit", [0.4, 0.1, 0.01])
@pytest.mark.parametrize("estimator", ["calibrated", "gaussian"])
def test_the_impact_probability_reaches_the_limit_at_the_estimators_reserve(make_feed, estimator, limit):
    feed = make_feed(one_node(max_impact_probability=limit), estimator=estimator)
    send_a_day(feed, "lognormal")
    reserves = feed.view.current()[0].reserves
    assert reserves.impact(reserves.reserve, near=False)[0] == pytest.approx(limit)
    assert reserves.impact(reserves.near_reserve, near=True)[0] == pytest.approx(limit)
    papers = reserves.mean[0] + reserves.safety_factor * reserves.std[0]
    assert reserves.reserve[0] > papers if estimator == "calibrated" else reserves.reserve[0] == pytest.approx(papers)


def test_only_a_booking_within_the_hour_may_use_a_quiet_moment(make_feed):
    feed = make_feed({"a": 20})
    send_a_day(feed, "nightly job")  # About 2 cores, and 10 for half an hour.
    cases = {"lasting": {}, "later": {"start": feed.at(3), "end": feed.at(3.5)}, "brief": {"end": feed.at(0.5)}}
    plans = [feed.submit(name, **cores(14, **when)) for name, when in cases.items()]
    assert [plan.reason and plan.reason.code for plan in plans] == ["background_protection"] * 2 + [None]


def test_three_high_samples_raise_the_reserve_at_once(feed):
    send_a_day(feed, "gaussian")
    feed.wait(0.1)
    feed.send(feed.past(3), 18)
    assert feed.state()["reserve_next_hour"] >= 18


def test_a_stricter_limit_and_another_estimator_apply_without_new_samples(make_feed):
    feed = make_feed(one_node())
    send_a_day(feed, "lognormal")
    before = feed.state()
    feed.operator.set_topology(one_node(max_impact_probability=0.001))
    assert feed.state()["reserve_next_hour"] > before["reserve_next_hour"]

    feed.operator.set_topology(one_node())
    with closing(Database(feed.database.settings.model_copy(update={"estimator": "gaussian"}))) as restarted:
        assert TelemetryStore(restarted).due()
        Aggregator(restarted).aggregate(feed.network, feed.now)
    assert feed.state()["reserve"] == pytest.approx(before["background_mean"] + 1.2815516 * before["background_std"])


def test_a_fleet_slides_its_windows_in_flat_memory(make_feed):
    feed, sizes = make_feed(dict.fromkeys(FLEET, 20), telemetry_window_hours=2), []
    for level in (9, 9, 9, 3, 3, 3):
        feed.run(1, level, FLEET)
        sizes.append(feed.stored_bytes())
    assert sizes[0] < sizes[1] and len(set(sizes[1:])) == 1
    assert (feed.state(FLEET[-1])["samples"], feed.state(FLEET[-1])["reserve"]) == (24, 3)
    assert feed.store.applied() == 6 and feed.store.backlog() == 0


def test_an_aggregation_that_runs_out_of_time_reads_few_histories_and_leaves_the_batch_unapplied(
    make_feed, monkeypatch
):
    feed, read, histories = make_feed(dict.fromkeys(FLEET, 20)), [], TelemetryStore.histories
    monkeypatch.setattr("slicewright.service.telemetry.aggregation._REVIEW_SECONDS", -1)
    monkeypatch.setattr(TelemetryStore, "histories", lambda store, rows: read.extend(rows) or histories(store, rows))
    feed.post_samples(feed.past(20)[:, None], 3, FLEET)
    assert feed.aggregator.aggregate(feed.network, feed.now) and feed.store.applied() == 0
    feed.aggregate()
    assert feed.store.applied() == 1 and sorted(read) == list(range(100))


def test_a_worker_that_stalls_past_its_turn_writes_nothing(feed, monkeypatch):
    commit = TelemetryStore.commit

    def overtaken(store, claim, changes):
        monkeypatch.undo()
        with feed.database.client() as client:
            client.delete(feed.database.key("live:fold"))
        Aggregator(feed.database).aggregate(feed.network, feed.now)
        feed.post_samples(np.nan, [5] * 20)
        return commit(store, claim, changes)

    feed.post_samples(np.nan, [1] * 20)
    monkeypatch.setattr(TelemetryStore, "commit", overtaken)
    feed.aggregate()
    feed.aggregate()
    assert (feed.state()["samples"], feed.state()["background_mean"], feed.store.backlog()) == (40, 3, 0)


def test_a_full_backlog_refuses_batches_until_it_is_aggregated(make_feed):
    feed = make_feed(telemetry_max_backlog=10)
    feed.post_samples(feed.past(10), 1)
    with pytest.raises(BacklogError):
        feed.post_samples(feed.now, 1, "b")
    feed.aggregate()
    assert feed.send(feed.now, 1, "b").accepted == 1


def test_a_node_that_leaves_keeps_its_reserve_for_a_window_and_then_gives_its_memory_back(feed):
    whole = feed.topology()
    feed.send(feed.past(200)[:, None], 4, ["a", "b"])
    for absence, reserve in ((1, 4), (DAY_SECONDS / HOUR_SECONDS, 0)):
        feed.operator.set_topology(one_node())
        before = feed.stored_bytes()
        feed.wait(absence)
        feed.aggregate()
        feed.operator.set_topology(whole)
        assert feed.state("b")["reserve"] == reserve
    assert feed.stored_bytes() < 0.6 * before and feed.state("a")["reserve"] == 4
