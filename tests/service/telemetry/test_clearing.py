"""Forgetting samples, against real Redis."""

import numpy as np
import pytest

from slicewright.model.booking import node_key
from slicewright.model.clock import SECOND
from slicewright.service.telemetry.batch import SampleBatch
from slicewright.service.telemetry.service import TelemetryService
from tests.service.telemetry.test_untidy import figures


@pytest.mark.parametrize("wrong", [slice(0, 50), slice(100, 150), slice(230, 280)], ids=["first", "middle", "last"])
def test_cleared_samples_leave_what_the_others_alone_give(feed, wrong):
    times, values = feed.past(280, 300), np.random.default_rng(0).gamma(4, 1, 280)
    feed.send(np.delete(times, wrong), np.delete(values, wrong), "b")
    values[wrong] *= 50
    feed.send(times, values)
    number = feed.post_clearing(times[wrong][0], times[wrong][-1])
    assert feed.store.applied() < number and feed.store.due()
    feed.aggregate()
    assert figures(feed.state("a")) == pytest.approx(figures(feed.state("b")))
    assert (feed.store.applied(), feed.store.backlog()) == (number, 0)


def test_a_clearing_keeps_its_place_among_waiting_batches_even_in_a_full_backlog(make_feed):
    feed = make_feed(telemetry_max_backlog=50)
    feed.post_samples(feed.past(20)[:, None], 900, ["a", "b"])
    feed.post_clearing(nodes=["a", "never heard of"])
    feed.post_samples(feed.past(20), 3)
    feed.post_clearing(nodes="b")
    feed.aggregate()
    assert (feed.state()["samples"], feed.state()["reserve"]) == (20, 3)
    assert not feed.state("b")["measured"] and "last_sample" not in feed.state("b")


@pytest.mark.parametrize(("start", "known"), [(0, True), (2000, True), (0, False)], ids=["all", "last days", "new"])
def test_a_replacement_is_published_in_one_step(feed, start, known):
    feed.database.time = feed.now // 3600 * 3600 * SECOND
    times, values = feed.past(2900, 300) - 1, np.random.default_rng(0).gamma(4, 1, 2900)
    feed.send(times, values, "b")
    if known:
        feed.send(times, np.where(np.arange(2900) < start, values, 50 * values))
    batch = SampleBatch.of([node_key("a", "cpu")] * (2900 - start), times[start:], values[start:])
    _, number = TelemetryService(feed.database, lambda: None).replace(feed.network, batch, times[start], None)
    feed.aggregator.aggregate(feed.network, feed.now)
    assert figures(feed.state("a")) == pytest.approx(figures(feed.state("b")), rel=1e-4)
    assert (feed.store.applied(), feed.store.backlog()) == (number, 0)
