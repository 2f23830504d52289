"""The poller against a stand-in, for what Prometheus itself does not do on demand: bearer tokens and failures."""

import json
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from slicewright.model.errors import InputError, UnavailableError
from slicewright_producer.feeds.mapping import Rule, SeriesMapping
from slicewright_producer.feeds.poller import Poller
from slicewright_producer.feeds.prometheus import Prometheus, Secret

MAPPING = SeriesMapping(series=(Rule(query="load", node="{node}", resource="cpu"),))
NOW = 100_000


def matrix(steps, value=str, nodes="a"):
    result = [{"metric": {"node": node}, "values": [[step, value(step)] for step in steps]} for node in nodes]
    return 200, {"status": "success", "data": {"result": result}}


def failure(status, message):
    return status, {"status": "error", "error": message}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        asked = dict(parse_qsl(urlsplit(self.path).query))
        self.server.credentials = self.headers["Authorization"]
        status, reply = self.server.answer(range(int(float(asked["start"])), int(float(asked["end"])) + 1))
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    def log_message(self, *_):
        pass


class Sink:
    """Takes the sender's place."""

    def __init__(self):
        self.rows, self.awaited, self.down = [], 0, False

    def send(self, rows, wait):
        if self.down:
            raise UnavailableError("down")
        self.rows += rows
        self.awaited += len(rows) * bool(wait)

    def factor(self, target):
        return 1

    def times(self):
        return [time for _, time, _ in self.rows]


@pytest.fixture
def server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.answer, server.url = matrix, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def poll(server, tmp_path):
    """Polls in steps of a second, with 30,000 s of backfill."""
    (token := tmp_path / "token").write_text("first-token\n")
    with closing(Prometheus(server.url, Secret(file=token), None, Secret(), None)) as source:

        def poll(until=NOW):
            return poller.poll(poll.sink, until, 1, lambda share: None)

        poll.sink, poll.token, poll.warnings = Sink(), token, []
        poller = Poller(source, MAPPING, "mapping.yaml", step=1, backfill=30_000, warn=poll.warnings.append)
        yield poll


def test_a_long_backfill_comes_in_pages_that_the_server_allows(server, poll):
    server.answer = lambda steps: matrix(steps) if len(steps) <= 3000 else failure(422, "too many samples")
    assert poll() == []
    assert poll.sink.times() == list(range(NOW - 29_939, NOW + 1))


def test_a_backfill_whose_last_page_is_empty_still_waits_for_the_reserves(server, poll):
    server.answer = lambda steps: matrix(step for step in steps if step < NOW - 29_000)
    poll()
    assert poll.sink.awaited == len(poll.sink.rows) > 0


def test_nothing_is_lost_or_repeated_while_the_service_is_down(poll):
    poll()
    poll.sink.rows, poll.sink.down = [], True
    with pytest.raises(UnavailableError):
        poll(NOW + 50)
    poll.sink.down = False
    poll(NOW + 100)
    assert poll.sink.times() == list(range(NOW + 1, NOW + 101))


def test_a_stretch_that_cannot_be_evaluated_does_not_block_what_follows(server, poll):
    server.answer = lambda steps: failure(422, "many-to-many") if steps[0] < NOW - 29_900 else matrix(steps)
    assert poll() == ["mapping.yaml: series[0].query: many-to-many"]
    assert poll.sink.times()[-29_800:] == list(range(NOW - 29_799, NOW + 1))


def test_gaps_are_left_out_and_results_for_one_resource_are_reported(server, poll):
    values = {NOW - 3: "NaN", NOW - 2: "+Inf", NOW - 1: "-0.01", NOW: "2"}
    server.answer = lambda steps: matrix([step for step in values if step in steps], values.get, ["a", "a", ""])
    poll()
    assert poll.sink.rows == [("a\tcpu", NOW - 1, 0), ("a\tcpu", NOW, 2)]
    assert "fit no rule" in poll.warnings[0] and "several results are cpu on a" in poll.warnings[-1]


def test_a_bearer_token_is_read_anew_for_each_request(server, poll):
    poll()
    assert server.credentials == "Bearer first-token"
    poll.token.write_text("second-token")
    poll(NOW + 1)
    assert server.credentials == "Bearer second-token"


@pytest.mark.parametrize("status", [400, 401, 500])
def test_a_server_that_quotes_the_token_back_does_not_get_it_into_an_error(server, poll, status):
    server.answer = lambda steps: failure(status, f"bad header {server.credentials}")
    with pytest.raises((InputError, UnavailableError)) as raised:
        poll()
    assert "first-token" not in str(raised.value)


@pytest.mark.parametrize("password", ["hun/ter2", "hun#ter2", "12/ter2", "12?ter2"])
def test_a_password_that_breaks_the_url_is_not_shown(password):
    with pytest.raises(InputError, match="not a valid URL") as raised:
        Prometheus(f"http://reader:{password}@127.0.0.1:9090", Secret(), None, Secret(), None)
    assert "ter2" not in str(raised.value)
