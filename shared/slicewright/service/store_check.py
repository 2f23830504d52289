"""What the API and the workers ask of Redis before they start."""

import logging
from contextlib import closing

from slicewright.logs import log
from slicewright.model.errors import UnavailableError
from slicewright.settings import Settings
from slicewright.store import server
from slicewright.store.database import Database
from slicewright.store.permissions import ForbiddenError


def check_store(settings: Settings) -> None:
    """Raises on a newer data format or missing permissions. Only warns if Redis is unsafe or not yet reachable."""
    with closing(Database(settings)) as database:
        try:
            database.require_permissions()
            database.check_format()
            for risk in server.risks(database):
                log("store.unsafe", logging.WARNING, cause=risk)
            for restriction in server.restrictions(database):
                log("store.restricted", logging.WARNING, cause=restriction)
        except ForbiddenError:
            raise
        except UnavailableError as error:
            log("store.unreachable", logging.WARNING, cause=str(error))
