import os
import uuid
from contextlib import closing

import pytest
from hypothesis import HealthCheck, Phase, settings

from slicewright.settings import Settings
from slicewright.store import archive
from slicewright.store.database import Database
from tests.harness import Harness
from tests.servers import redis_server
from tests.service.telemetry.feed import Feed

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=[Phase.explicit, Phase.generate],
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


@pytest.fixture
def make_harness(config):
    harnesses = []

    def make(capacities=None, **settings):
        harnesses.append(Harness(config.model_copy(update=settings), capacities))
        return harnesses[-1]

    yield make
    for harness in harnesses:
        assert harness.faults() == ()
        harness.database.close()


@pytest.fixture
def harness(make_harness):
    return make_harness()


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes exactly as given, and returns the path."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def export(tmp_path):
    """Writes a harness's export, and returns the path."""

    def write(harness):
        (path := tmp_path / "export.jsonl").write_text("".join(archive.export(harness.database)))
        return path

    return write


@pytest.fixture
def make_feed(config):
    feeds = []

    def make(capacities=None, **settings):
        feeds.append(Feed(config.model_copy(update=settings), capacities or {"a": 20, "b": 20}))
        return feeds[-1]

    yield make
    for feed in feeds:
        feed.database.close()


@pytest.fixture
def feed(make_feed):
    return make_feed()
