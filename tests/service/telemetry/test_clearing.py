"""Forgetting samples, against real Redis."""

import numpy as np
import pytest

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
