"""Feeds that are late, repeated, wrong or silent, against real Redis."""

import numpy as np
import pytest

from slicewright.model.clock import DAY_SECONDS
from tests.harness import cores

FIGURES = ("samples", "background_mean", "background_std", "reserve", "reserve_next_hour")


def figures(state):
    return {name: state[name] for name in FIGURES}


def announcements(feed):
    feed.sweep()
    return [(e.type, e.resource["node"], e.slices) for e in feed.events() if e.type.startswith("resource.")]


def test_late_repeated_and_shuffled_samples_give_what_a_tidy_feed_gives(feed):
    chance = np.random.default_rng(0)
    times, values = feed.past(280, 300), chance.gamma(4, 1, 280)
    feed.send(times, values, "a")
    for part in np.array_split(chance.permutation(np.r_[0:280, 0:280:2]), 9):
        feed.send(times[part], values[part], "b")
    assert feed.state("a")["background_mean"] == pytest.approx(values.mean())
    assert figures(feed.state("b")) == pytest.approx(figures(feed.state("a")))
    assert feed.metric("telemetry_samples_total", outcome="repeated") == 140


def test_a_backfill_sent_again_counts_once_even_where_samples_were_summed(feed):
    times, values = feed.past(5000, 15), np.random.default_rng(0).gamma(4, 1, 5000)
    feed.send(times[::2], values[::2])
    feed.send(times, values)
    before = feed.state()
    feed.send(times, values)
    assert (before["samples"], before["background_std"]) == (5000, pytest.approx(values.std()))
    assert figures(feed.state()) == figures(before)


def test_samples_without_a_time_all_count(feed):
    feed.send(np.nan, [2] * 10)
    feed.send(np.nan, [2] * 10)
    assert (feed.state()["samples"], feed.state()["reserve"]) == (20, 2)


@pytest.mark.parametrize(
    ("outcome", "offset", "value", "node", "warning"),
    [
        ("unknown", 0, 1, "aa", "cpu on aa (no node 'aa', did you mean 'a'?)"),
        ("future", 400 * DAY_SECONDS, 1, "a", "from the future: cpu on a at 2034-06-22"),
        ("too_old", -32 * DAY_SECONDS, 1, "a", "older than the 31 days that are kept"),
        ("implausible", 1, 2e9, "a", "wrong unit (expected cores, GB or Gbit/s): cpu on a is 2e+09 of 20"),
    ],
)
def test_a_bad_sample_is_counted_and_reported_and_its_batch_is_kept(feed, outcome, offset, value, node, warning):
    receipt = feed.send([*feed.past(20), feed.now + offset], [3] * 20 + [value], ["a"] * 20 + [node])
    assert (receipt.accepted, getattr(receipt, outcome)) == (20, 1)
    assert warning in receipt.warnings[0]
    assert feed.metric("telemetry_samples_total", outcome=outcome) == 1
    assert (feed.state()["samples"], feed.state()["reserve"]) == (20, 3)


def test_a_load_some_times_capacity_is_doubted_and_still_protected(feed):
    receipt = feed.send(feed.past(20), 60)
    assert receipt.suspect == 20 and "wrong unit" in receipt.warnings[0]
    assert feed.state()["free"] == 0


@pytest.mark.parametrize("parts", [1, 8, 48], ids=["imported", "in batches", "one at a time"])
@pytest.mark.parametrize("places", [[0], [20], [47], [5, 6], [5, 7, 9, 11]], ids=str)
def test_a_lone_impossible_sample_is_set_aside_and_reported(feed, parts, places):
    times, values = feed.past(48, 300), np.full(48, 3.0)
    values[places] = 1800
    receipts = [feed.post_samples(times[part], values[part]) for part in np.split(np.arange(48), parts)]
    feed.aggregate()
    (warning, *_) = (warning for receipt in receipts for warning in receipt.warnings)
    assert "a lone sample far above capacity" in warning and "cpu on a is 1800 of 20 at 20" in warning
    assert feed.metric("telemetry_samples_total", outcome="implausible") == len(places)
    assert (feed.state()["samples"], feed.state()["reserve"]) == (48 - len(places), 3)


@pytest.mark.parametrize("timed", [True, False])
def test_a_live_feed_in_a_wrong_unit_is_doubted_from_its_third_sample(feed, timed):
    times = feed.past(20) if timed else np.full(20, np.nan)
    receipts = [feed.send(time, [60, 3], ["a", "b"]) for time in times]
    assert [receipt.suspect for receipt in receipts] == [0, 0] + [1] * 18 and "wrong unit" in receipts[-1].warnings[0]
    assert (feed.state()["free"], feed.state("b")["samples"]) == (0, 20)
    feed.send(feed.now + 1, 3)
    assert feed.store.high_runs() == {}


def test_neither_repeats_nor_other_resources_make_a_run_of_high_samples(make_feed):
    feed = make_feed({"a": 20, "b": 20, "c": 20})
    assert [feed.send(feed.now, 60, ["a", "a", "b", "c"]).accepted for _ in range(4)] == [0] * 4


def test_a_backfill_does_not_interrupt_a_run_of_high_samples(feed):
    feed.send(feed.past(3) - 60, 60)
    feed.send(feed.past(10) - 3600, 3)
    assert feed.send(feed.now, 60).suspect == 1


@pytest.mark.parametrize("places", [[5, 20, 35], [35, 20, 5], [5, 20, 40], [40, 41, 5], [40, 5, 41]], ids=str)
def test_high_samples_with_stored_ones_between_them_are_not_in_a_row(feed, places):
    times = feed.past(43, 300)
    feed.send(times[:40], 3)
    assert [feed.send(times[place] + 100, 1800).accepted for place in places] == [0, 0, 0]
    assert feed.state()["reserve"] == 3


def test_a_late_high_sample_is_not_carried_over_with_a_live_one(feed):
    times = feed.past(42, 300)
    feed.send(times[:40], 3)
    assert [feed.send(sent, 60).accepted for sent in ([times[5] + 100, times[40]], times[41])] == [0, 0]


def test_a_late_high_sample_neither_joins_nor_ends_a_live_run(feed):
    times = feed.past(44, 300)
    feed.send(times[:40], 3)
    sent = [times[40], times[41], times[5] + 100, times[42], times[9] + 100, times[43]]
    assert [feed.send(time, 60).suspect for time in sent] == [0, 0, 0, 1, 0, 1]


def test_a_silent_feed_keeps_its_reserve_and_is_marked_stale(feed):
    feed.send(feed.past(200)[:, None], np.random.default_rng(0).gamma(9, 1, (200, 1)), ["a", "b"])
    before = feed.state()
    assert not before["stale"] and feed.metric("stale_resources") == 0
    for hours in (0.3, 3, 100):
        feed.wait(hours)
        feed.send(feed.now, 1, "b")
        state = feed.state()
        assert state["stale"] and state["measured"] and state["reserve"] == before["reserve"]
        assert state["reserve_next_hour"] >= before["reserve_next_hour"]
    assert state["reserve_next_hour"] == state["reserve"]  # The last hour heard of says nothing about the next.
    assert [feed.metric("resource_stale", node=node) for node in "ab"] == [1, 0]
    assert feed.metric("stale_resources") == 1


def test_a_quiet_word_after_a_long_silence_does_not_empty_the_reserve(feed):
    feed.send(feed.past(48, 300), 10)
    feed.wait(30)
    feed.run(1, 1)
    assert not feed.state()["stale"] and feed.state()["reserve_next_hour"] == 10
    feed.run(4, 1)
    assert feed.state()["reserve_next_hour"] == 1


def test_a_reserve_that_grows_into_bookings_is_announced_once_and_again_when_it_falls(make_feed):
    feed = make_feed({"a": 20}, telemetry_window_hours=2)
    feed.run(1, 2)
    assert [feed.submit(name, **cores(7)).status for name in ("x", "y")] == ["accepted"] * 2
    assert announcements(feed) == []

    feed.run(1, 9)
    assert announcements(feed) == announcements(feed) == [("resource.impacted", "a", ("x", "y"))]
    assert feed.state()["impact_probability"] > 0.1 and feed.metric("impacted_nodes") == 1
    assert feed.plan("x").status == "accepted"
    assert feed.submit("z", **cores(1)).reason.code == "background_protection"

    feed.run(3, 2)
    assert announcements(feed)[1:] == [("resource.cleared", "a", ("x", "y"))]
    assert feed.state()["impact_probability"] <= 0.1 and feed.metric("impacted_nodes") == 0


def test_a_release_clears_an_impacted_resource(feed):
    feed.submit("x", **cores(15))
    feed.run(1, 9)
    feed.sweep()
    feed.slices.release("x")
    feed.work()
    assert announcements(feed) == [("resource.impacted", "a", ("x",)), ("resource.cleared", "a", ())]


@pytest.mark.parametrize("seed", range(8))
def test_any_mixture_of_trouble_leaves_sound_figures_and_an_empty_inbox(make_feed, seed):
    chance = np.random.default_rng(seed)
    hours = chance.choice([0.01, 2, 24, 336])
    feed = make_feed(telemetry_window_hours=hours, telemetry_min_samples=2)
    for _ in range(25):
        feed.wait(hours * chance.choice([0, 0.001, 0.1, 3]))
        size, reach = chance.choice([1, 3, 700]), chance.choice([0, 0.01, 1.2]) * hours * 3600
        times = feed.now + chance.choice([0, 299]) - (reach * chance.random(size)).round()
        values = chance.choice([0, 1e-12, 1, 1999]) * chance.random(size) ** chance.choice([0, 1, 30])
        for _ in range(chance.integers(1, 3)):
            feed.post_samples(np.nan if chance.random() < 0.1 else times, values, chance.choice(["a", "b"], size))
        feed.aggregate()
        state = feed.state()
        papers = state["background_mean"] + 1.2815 * state["background_std"]
        assert 0 <= papers <= state["reserve_next_hour"] <= state["reserve"] < np.inf
        assert 0 <= state["impact_probability"] <= 1 and feed.store.backlog() == 0
