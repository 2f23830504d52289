"""The delivery process. It exits when its worker (the process id in argv) does, or when no subscription is left."""

import asyncio
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from slicewright import logs
from slicewright.model.webhooks import MOST_WEBHOOKS
from slicewright.settings import Settings
from slicewright.store.database import Database
from slicewright_worker.delivery.dispatcher import Dispatcher


async def _serve(settings: Settings, worker: int) -> None:
    loop = asyncio.get_running_loop()
    # DNS lookups run in these threads. One that hangs keeps its thread after the timeout, so there are plenty.
    loop.set_default_executor(ThreadPoolExecutor(4 * MOST_WEBHOOKS))
    work = asyncio.create_task(Dispatcher(Database(settings)).run(lambda: os.getppid() == worker))
    for number in (signal.SIGINT, signal.SIGTERM):
        loop.add_signal_handler(number, lambda: work.cancelling() or work.cancel())
    with suppress(asyncio.CancelledError):
        await work


if __name__ == "__main__":
    os.nice(5)  # Decisions come first when cores are short.
    loaded = Settings.load()
    logs.configure(loaded, "delivery")
    asyncio.run(_serve(loaded, int(sys.argv[1])))
