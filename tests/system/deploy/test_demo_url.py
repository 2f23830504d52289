"""`demo --url`, as Compose runs it, against a service that already has the fat tree."""

from tests.service_support import Service
from tests.support import run_cli


def test_the_festival_is_refused_as_the_story_says(tmp_path):
    with Service(tmp_path) as service:
        done = run_cli("demo", "--url", service.url, timeout=200)
        assert done.returncode == 0, done.stderr
        assert service.client.get("festival").reason.code == "background_protection"
