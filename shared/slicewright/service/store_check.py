"""What the API and the workers ask of Redis before they start."""

import logging
from contextlib import closing

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.settings import Settings
from slicewright.store.database import Database


def check_store(settings: Settings) -> None:
    """Refuse a newer format and warn about a careless server. An absent one is waited for, since it may be booting."""
    with closing(Database(settings)) as database:
        try:
            database.check_format()
            for warning in database.warnings():
                log("store.unsafe", logging.WARNING, cause=warning)
        except UnavailableError as error:
            log("store.unreachable", logging.WARNING, cause=str(error))
