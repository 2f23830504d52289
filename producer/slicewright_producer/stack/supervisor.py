"""Starts the server, the API and a worker in order, keeps them running, and stops them in reverse."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from slicewright.client import Client
from slicewright.logs import log
from slicewright.model.errors import SlicewrightError, UnavailableError
from slicewright.model.topology import Topology
from slicewright.service.access import Access
from slicewright.settings import Settings
from slicewright.store.database import Database
from slicewright_producer.listening import check_tls, free_port, unverified, url_of
from slicewright_producer.stack import data_folder, embedded
from slicewright_producer.stack.process import ChildProcess

API = [sys.executable, "-P", "-m", "slicewright_producer", "api"]
WORKER = [sys.executable, "-P", "-m", "slicewright_worker"]
_START_SECONDS = 300  # A large append-only file takes a while to load.
_STOP_SECONDS = 8


class StopRequested(KeyboardInterrupt):
    pass


def stop_on_signals() -> None:
    """The first signal unwinds the main thread, and later ones must not interrupt that."""
    signals = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in signals:
            signal.signal(number, lambda *_: None)
        raise StopRequested

    for number in signals:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # Respect nohup.
            signal.signal(number, stop)


def environment(settings: Settings) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SLICEWRIGHT_")}
    return inherited | settings.environment()


@contextmanager
def embedded_server(settings: Settings, path: Path) -> Iterator[tuple[Settings, ChildProcess, int]]:
    """Yields settings that point at the server, the server, and the lock that other parts must inherit."""
    with data_folder.own(path) as folder, _stopping() as parts:
        command, url = embedded.prepare(folder)
        parts.append(ChildProcess("redis", command, cwd=folder.path, pass_fds=[folder.parts_lock]))
        settings = settings.model_copy(update={"redis_url": SecretStr(url)})
        with closing(Database(settings)) as database:
            _await(parts, lambda: _answers(database), lambda: embedded.last_words(folder.path))
        yield settings, parts[0], folder.parts_lock


@contextmanager
def running(settings: Settings, topology: Topology | None, path: Path | None) -> Iterator[str]:
    """Yields the API's URL once requests would be decided. Without `path`, the server is the one in `settings`."""
    from slicewright.service.startup import apply_topology
    from slicewright_producer.api.standards.profiles import load_profiles

    Access(settings)  # Refuses an open service beyond loopback before anything starts.
    check_tls(settings)
    load_profiles(settings.order_profiles)
    with ExitStack() as stack:
        servers: list[ChildProcess] = []
        options: dict[str, Any] = {}
        if path:
            settings, server, lock = stack.enter_context(embedded_server(settings, path))
            servers, options = [server], {"pass_fds": [lock]}
        settings = settings.model_copy(update={"port": free_port(settings.host, settings.port)})
        apply_topology(settings, topology)
        parts = stack.enter_context(_stopping())
        for name, command in (("api", API), ("worker", WORKER)):
            parts.append(ChildProcess(name, command, env=environment(settings), **options))
        url = url_of(settings.host, settings.port, tls=bool(settings.tls_cert))
        with Client(url, timeout=5, ca=unverified()) as client:
            _await(parts, client.ready, lambda: "see its error above")
        stack.enter_context(_tending(servers + parts))
        yield url


def _answers(database: Database) -> bool:
    try:
        database.check_format()
    except UnavailableError:
        return False
    return True


def _await(parts: list[ChildProcess], ready: Callable[[], bool], hint: Callable[[], str]) -> None:
    until = time.monotonic() + _START_SECONDS
    while not ready():
        for part in parts:
            if not part.alive():
                raise SlicewrightError(f"the {part.name} process ended while starting; {hint()}")
        if time.monotonic() > until:
            raise SlicewrightError(f"not ready after {_START_SECONDS} s; {hint()}")
        time.sleep(0.05)


@contextmanager
def _stopping() -> Iterator[list[ChildProcess]]:
    parts: list[ChildProcess] = []
    try:
        yield parts
    finally:
        for part in parts:
            part.ask_to_stop()
        for part in parts:
            part.stop(_STOP_SECONDS)


@contextmanager
def _tending(parts: list[ChildProcess]) -> Iterator[None]:
    stop = threading.Event()

    def tend() -> None:
        while not stop.wait(0.1):
            for part in parts:
                try:
                    part.tend()
                except OSError as error:  # No memory or descriptors just now; the next round tries again.
                    log("up.restart_failed", name=part.name, cause=str(error))

    thread = threading.Thread(target=tend, name="supervisor")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
