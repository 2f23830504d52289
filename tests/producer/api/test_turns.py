import asyncio
import threading

import pytest

from slicewright.service.access import Caller
from slicewright_producer.api.context import Turns

BUSY, QUIET = Caller("tenant", "busy"), Caller("tenant", "quiet")


@pytest.mark.parametrize(("bulk", "threads", "other"), [(False, 2, QUIET), (True, 1, QUIET), (True, 1, BUSY)])
def test_a_flood_holds_few_threads_and_others_pass_it(bulk, threads, other):
    turns, gate, started = Turns(), threading.Event(), []

    def stuck(number):
        started.append(number)
        return gate.wait(20)

    async def scenario():
        flood = asyncio.gather(*(turns.run(BUSY, stuck, number, bulk=bulk) for number in range(100)))
        while len(started) < threads:
            await asyncio.sleep(0.01)
        held = await turns.run(other, sorted, started)
        gate.set()
        return held, await flood

    assert asyncio.run(scenario()) == (list(range(threads)), [True] * 100)
