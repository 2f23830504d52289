import os
import uuid
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

from slicewright.settings import Settings
from slicewright.store.database import Database
from tests.servers import redis_server

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    with redis_server(tmp_path_factory.mktemp("redis")) as url:
        yield url


@pytest.fixture
def config(redis_url):
    """Settings for a namespace of the test's own."""
    return Settings(redis_url=redis_url, namespace=uuid.uuid4().hex)


@pytest.fixture
def database(config):
    with closing(Database(config)) as database:
        yield database
