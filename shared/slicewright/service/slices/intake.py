"""Stores work for the workers, and wakes one."""

from collections.abc import Callable
from typing import Any

from slicewright.model.jobs import Job
from slicewright.store.database import Database
from slicewright.store.slices import SliceStore
from slicewright.store.transaction import Transaction, commit


class JobIntake:
    def __init__(self, database: Database, wake: Callable[[], None]) -> None:
        self._database, self._wake = database, wake

    def enqueue(self, **fields: Any) -> Job:
        job = Job(id=SliceStore(self._database).arrive().job, **fields)
        self.commit(Transaction(jobs=[job]))
        return job

    def commit(self, transaction: Transaction) -> bool:
        done = commit(self._database, transaction) == "done"
        if done:
            self._wake()
        return done
