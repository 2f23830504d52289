"""Weeks of load against real Redis: what is remembered, and what bookings make of it."""

import numpy as np
import pytest

from slicewright.model import edits
from slicewright.model.clock import DAY_SECONDS, HOUR_SECONDS, SECOND
from slicewright.model.plan import Plan
from slicewright.service.inspection.service import InspectionService
from slicewright.service.reports.bottlenecks import bottleneck_report
from tests.harness import cores, request
from tests.service.telemetry.test_untidy import announcements, figures

MONDAY = (2_000_000_000 // (7 * DAY_SECONDS) * 7 + 4) * DAY_SECONDS + 7 * DAY_SECONDS  # At midnight.


def office(times):
    since = times - MONDAY
    return np.where(
        (since // DAY_SECONDS % 7 < 5)
        & (since % DAY_SECONDS >= 8 * HOUR_SECONDS)
        & (since % DAY_SECONDS < 18 * HOUR_SECONDS),
        12.0,
        2.0,
    )


def weeks(feed, count, step=300, until=MONDAY):
    feed.database.time = round(until * SECOND)
    return np.arange(until - count * 7 * DAY_SECONDS, until, step)


@pytest.fixture
def sunday(make_feed):
    """A node of 20 cores, as a fortnight of office load ends."""
    feed = make_feed({"a": 20})
    times = weeks(feed, 2)
    assert feed.send(times, office(times)).accepted == len(times)
    return feed


def during(feed, size, start, end):
    return cores(size, start=feed.at(start), end=feed.at(end))


def test_a_quiet_sunday_leaves_mondays_reserve_and_the_nights_room(sunday):
    assert 12 <= sunday.state()["reserve"] < 14.5 and sunday.state()["reserve_next_hour"] == 2
    asked = {
        "lasting": cores(10),
        "monday": during(sunday, 10, 10, 12),
        "into the morning": during(sunday, 10, 26, 33),
        "night": during(sunday, 17, 22, 29),
        "next weekend": during(sunday, 17, 5 * 24, 7 * 24),
        "years on": during(sunday, 17, 168 * 300 + 1, 168 * 300 + 4),
    }
    plans = [sunday.submit(name.replace(" ", "-"), **fields) for name, fields in asked.items()]
    assert [plan.reason and plan.reason.code for plan in plans] == ["background_protection"] * 3 + [None] * 3
    assert announcements(sunday) == [] and sunday.state()["impact_probability"] <= 0.1


def test_a_drain_leaves_the_charted_reserve_as_it_was(sunday):
    def reserves():
        load = InspectionService(sunday.database, sunday.view).load(("a", None, None), "cpu", 168, 0.5)
        return {step.reserve for step in load.steps}

    before = reserves()
    sunday.change(edits.drain, ["a"])
    assert reserves() == before and len(before) > 1


def test_headroom_raises_the_measured_reserves_and_the_calendar(make_feed):
    feed = make_feed({"a": 20}, reserve_headroom=1)
    times = weeks(feed, 2)
    feed.send(times, office(times) / 2)
    assert 12 <= feed.state()["reserve"] < 14.5 and feed.state()["reserve_next_hour"] == 2
    plans = [feed.submit(f"night{size}", **during(feed, size, 22, 29)) for size in (18, 17)]
    assert [plan.status for plan in plans] == ["rejected", "accepted"]


def test_a_fleets_histories_hold_each_sample_once_whether_or_not_a_review_rewrites_them(make_feed, monkeypatch):
    monkeypatch.setattr("slicewright.service.telemetry.aggregation._FEW", 1)
    feed, chance = make_feed(), np.random.default_rng(0)
    times = weeks(feed, 2 / 7)
    feed.send(times[:, None], chance.gamma(9, 1, (len(times), 1)), ["a", "b"])
    for hour in range(9):
        feed.wait(1)
        times, values = feed.past(12, 300), chance.gamma(9, 1, 12)
        feed.send(times[:, None], values[:, None], ["a", "b"])
        if hour == 5:
            feed.send(times[:, None], values[:, None], ["a", "b"])
    lazy = figures(feed.state())
    feed.post_clearing(0, 1)  # Removes nothing, and reviews in full.
    feed.aggregate()
    assert figures(feed.state()) == pytest.approx(lazy) and lazy["samples"] == 287
    assert feed.metric("telemetry_samples_total", outcome="repeated") == 24


def test_a_lasting_booking_fits_beside_a_nightly_one_hour_by_hour(sunday):
    assert sunday.submit("night", **during(sunday, 12, 22, 29)).status == "accepted"
    assert 5 <= sunday.state()["free"] < 6
    assert [sunday.submit(f"x{size}", **cores(size)).status for size in (6, 5)] == ["rejected", "accepted"]
    for _ in range(31):  # Through the working day, and the night itself.
        sunday.wait(1)
        sunday.send(times := sunday.past(12, 300), office(times))
        assert announcements(sunday) == []


def test_a_night_unlike_the_others_takes_the_room_back(sunday):
    sunday.submit("night", **during(sunday, 17, 22, 29))
    sunday.wait(0.3)
    sunday.send(sunday.past(3, 300), 9)
    assert announcements(sunday) == [("resource.impacted", "a", ("night",))]
    assert sunday.state()["impact_probability"] > 0.1


def test_a_brief_booking_leaves_what_its_hour_needs_every_week(make_feed):
    feed = make_feed({"a": 20})
    times = weeks(feed, 3, until=MONDAY + 7.75 * HOUR_SECONDS)
    feed.send(times, office(times))
    assert feed.submit("x", **cores(10, end=feed.at(0.9))).reason.code == "background_protection"


def test_a_few_days_support_no_calendar(make_feed):
    feed = make_feed({"a": 20})
    times = weeks(feed, 5 / 7, until=MONDAY - 2 * DAY_SECONDS)
    feed.send(times, office(times))
    assert feed.submit("night", **during(feed, 10, 1, 4)).status == "rejected"


def test_a_daytime_request_is_offered_the_evening(sunday):
    quote = sunday.result(sunday.slices.quote(request("x", **during(sunday, 15, 10, 13)), counter_offers=True))
    (offer,) = (offer for offer in Plan(**quote.result).reason.counter_offers if offer.kind == "later_start")
    assert offer.start.timestamp() == pytest.approx(MONDAY + 19 * HOUR_SECONDS, abs=1)


def test_a_joint_batch_shares_the_nights_room(sunday):
    sizes = {"greedy": (10, 1000), "one": (8, 900), "two": (9, 900)}
    batch = [request(name, **during(sunday, size, 22, 29) | {"income": pay}) for name, (size, pay) in sizes.items()]
    sunday.post_batch(batch, strategy="joint")
    sunday.work()
    assert [sunday.plan(name).status for name in sizes] == ["rejected", "accepted", "accepted"]


@pytest.mark.parametrize("order", ["reversed", "shuffled"])
def test_a_month_in_any_order_and_sent_twice_gives_the_same_reserves(feed, order):
    times, chance = weeks(feed, 4.4), np.random.default_rng(0)
    values = office(times) * chance.gamma(50, 0.02, len(times))
    feed.send(times, values, "b")
    places = chance.permutation(len(times)) if order == "shuffled" else np.arange(len(times))[::-1]
    for part in np.array_split(np.tile(places, 2), 12):
        feed.send(times[part], values[part])
    assert figures(feed.state("a")) == pytest.approx(figures(feed.state("b")), rel=1e-4)
    assert feed.metric("telemetry_samples_total", outcome="repeated") == len(times)


def test_memory_is_flat_after_a_month(make_feed):
    feed, sizes = make_feed({"a": 20}), []
    for week in range(7):
        times = weeks(feed, 1, 60, until=MONDAY + week * 7 * DAY_SECONDS)
        feed.send(times, office(times))
        sizes.append(feed.stored_bytes())
    assert sizes[3] < sizes[4] == sizes[6] < 41_000


@pytest.mark.parametrize("days", [(20, 12), (9, 0)], ids=["long ago", "up to now"])
def test_cleared_days_leave_no_trace_in_the_weeks(feed, days):
    times = weeks(feed, 4)
    values = office(times) * np.random.default_rng(0).gamma(50, 0.02, len(times))
    wrong = (times >= MONDAY - days[0] * DAY_SECONDS) & (times < MONDAY - days[1] * DAY_SECONDS)
    feed.send(times[~wrong], values[~wrong], "b")
    feed.send(times, np.where(wrong, 1000, values))
    feed.post_clearing(*times[wrong][[0, -1]])
    feed.aggregate()
    assert figures(feed.state("a")) == pytest.approx(figures(feed.state("b")), rel=1e-4)


def test_steady_growth_is_announced_once_with_the_day_that_it_reaches_a_booking(make_feed):
    feed = make_feed({"a": 20})
    times = weeks(feed, 3)
    feed.send(times, 6 + 0.1 * (times - MONDAY) / DAY_SECONDS + np.random.default_rng(0).normal(0, 0.1, len(times)))
    feed.submit("brief", **cores(10, end=feed.at(48)))
    assert announcements(feed) == [] and feed.state()["growth_per_day"] == pytest.approx(0.1, rel=0.1)

    feed.slices.release("brief")
    feed.submit("x", **cores(10))
    assert announcements(feed) == announcements(feed) == [("resource.at_risk", "a", ("x",))]
    days = (feed.events()[-1].impact_expected.timestamp() - MONDAY) / DAY_SECONDS
    assert 25 < days < 40 and "impact_expected" in feed.state() and feed.metric("at_risk_resources") == 1
    (row,) = bottleneck_report(feed.database, feed.view).resources
    assert (row.node, (row.full_at.timestamp() - MONDAY) / DAY_SECONDS) == ("a", pytest.approx(days, abs=0.1))
    feed.slices.release("x")
    feed.work()
    assert announcements(feed)[1:] == [("resource.on_track", "a", ())]


def test_telemetry_of_format_1_keeps_its_samples_and_its_weekdays(make_feed, monkeypatch):
    feed = make_feed({"a": 20})
    with monkeypatch.context() as released:  # It kept no hours, and had neither key.
        released.setattr("slicewright.background.settings.MEMORY", DAY_SECONDS)
        for day in range(-6, 1):
            times = weeks(feed, 1 / 7, until=MONDAY + day * DAY_SECONDS)
            for part in np.split(times, 4):
                feed.database.time = round(part[-1] * SECOND)
                feed.send(part, office(part))
    for name in ("outlooks", "calendars", "outlooks:version", "calendars:version"):
        feed.database.write("DEL", f"background:{name}")
    assert (feed.state()["samples"], feed.state()["reserve"]) == (288, pytest.approx(12, abs=1))
    feed.run(6, 2)
    assert (feed.state()["samples"], feed.state()["reserve"]) == (288, pytest.approx(12, abs=1))


@pytest.mark.parametrize("parts", [1, 26], ids=["imported", "live"])
def test_the_lasting_reserve_has_headroom_as_soon_as_the_history_is_over_a_day(make_feed, parts):
    feed, chance = make_feed({"a": 20}), np.random.default_rng(0)
    # The hours before the last multiple of four span less than a day.
    for times in np.split(np.arange(MONDAY - 23 * HOUR_SECONDS, MONDAY + 3 * HOUR_SECONDS, 300), parts):
        feed.database.time = round(times[-1] * SECOND)
        feed.send(times, chance.normal(10, 0.1, len(times)))
    assert 11.2 < feed.state()["reserve"] < 12
