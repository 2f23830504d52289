"""The delivering process. It ends with the worker whose process id it is given, or with the last subscription."""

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
    # Names are resolved in these threads. A lookup that hangs outlasts its attempt, and must not hold up the others.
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
