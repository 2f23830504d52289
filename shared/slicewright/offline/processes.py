"""Internal. Runs a study's cases on several cores. This module must load no numerics: see `_begin`."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Generic, Self, TypeVar

from slicewright.garbage import collect_seldom
from slicewright.model.errors import SlicewrightError

Case = TypeVar("Case")
Result = TypeVar("Result")
ALONE_SECONDS = 2.0  # Starting the processes takes about as long, so a short study does without them.
_study: Callable[[Any], Any]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Processes(Generic[Case, Result]):
    """`done` is called after each case."""

    def __init__(self, study: Callable[[Case], Result], count: int, done: Callable[[], None]) -> None:
        self._study, self._count, self._done = study, count, done
        self._pool: ProcessPoolExecutor | None = None
        self._started = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)

    def map(self, cases: Sequence[Case]) -> list[Result]:
        results = []
        try:
            for result in self._results(cases):
                results.append(result)
                self._done()
        except BrokenProcessPool:
            message = "a process of the study ended early; if memory is short, use fewer processes"
            raise SlicewrightError(message, code="internal_error") from None
        return results

    def _results(self, cases: Sequence[Case]) -> Iterator[Result]:
        for at, case in enumerate(cases):
            if self._count > 1 and len(cases) - at > 1 and time.monotonic() - self._started >= ALONE_SECONDS:
                # Spawned, since a fork after a threaded solve hangs.
                context = multiprocessing.get_context("spawn")
                self._pool = self._pool or ProcessPoolExecutor(
                    self._count, context, _begin, (pickle.dumps(self._study),)
                )
                yield from self._pool.map(_run, cases[at:])
                return
            yield self._study(case)


def _begin(study: bytes) -> None:
    """The study comes pickled, since NumPy reads the number of threads as it loads."""
    global _study
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    collect_seldom()
    _study = pickle.loads(study)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(case: object) -> Any:
    return _study(case)
