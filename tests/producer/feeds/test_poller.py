"""The poller against a stand-in, for what Prometheus itself does not do on demand: bearer tokens and failures."""

import json
import random
import re
import threading
from contextlib import closing, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from slicewright.formats.series.mapping import MappingRule, SeriesMapping
from slicewright.model.errors import InputError, UnavailableError
from slicewright_producer.feeds import prometheus
from slicewright_producer.feeds.credentials import PrometheusAuth, Secret
from slicewright_producer.feeds.paging import Pager
from slicewright_producer.feeds.poller import Poller
from slicewright_producer.feeds.prometheus import Prometheus, QueryError
from tests.service.telemetry.feed import state_of

MAPPING = SeriesMapping(series=(MappingRule(query="load", node="{node}", resource="cpu"),))
NOW = 100_000
ALL = list(range(NOW - 29_939, NOW + 1))
WHERE = "mapping.yaml: series[0].query"


def matrix(steps, value=str, nodes="a"):
    result = [{"metric": {"node": node}, "values": [[step, value(step)] for step in steps]} for node in nodes]
    return 200, {"status": "success", "data": {"result": result}}


def failure(status, message):
    return status, {"status": "error", "error": message}


def annotated(steps, value=str, **fields):
    return 200, matrix(steps, value)[1] | fields


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        asked = dict(parse_qsl(urlsplit(self.path).query))
        self.server.path, self.server.headers = self.path, self.headers
        self.server.credentials = self.headers["Authorization"]
        status, reply = self.server.answer(range(int(float(asked["start"])), int(float(asked["end"])) + 1))
        if not status:  # The connection breaks.
            return
        self.send_response(status)
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write((reply if isinstance(reply, str) else json.dumps(reply)).encode())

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
    with closing(Prometheus(server.url, PrometheusAuth(Secret(file=token)), None, [re.compile("costly")])) as source:

        def poll(until=NOW):
            return poller.poll(poll.sink, until, 1, lambda share: None)

        poll.sink, poll.token, poll.warnings = Sink(), token, []
        poller = Poller(source, MAPPING, "mapping.yaml", step=1, backfill=30_000, warn=poll.warnings.append)
        yield poll


@pytest.mark.parametrize(
    "refusal",
    [
        failure(422, "query processing would load too many samples into memory in query execution"),
        failure(503, "query timed out in expression evaluation"),
        failure(400, "exceeded maximum resolution of 11,000 points per timeseries"),
        failure(400, "the total query time range exceeds the limit (err-mimir-max-total-query-length)"),
        failure(422, "too many points for the given start, end and step"),
        failure(500, "expanding series: block not found"),
        (504, "<html>Gateway Time-out</html>"),
        (503, "context deadline exceeded"),
        (None, ""),
    ],
)
def test_a_long_backfill_comes_in_pages_that_the_server_allows(server, poll, refusal):
    server.answer = lambda steps: matrix(steps) if len(steps) <= 3000 else refusal
    assert poll() == {}
    assert poll.sink.times() == ALL


def test_a_page_that_grew_over_an_empty_past_is_not_read_whole(server, poll, monkeypatch):
    monkeypatch.setattr(prometheus, "_MOST_BYTES", 20_000)
    server.answer = lambda steps: matrix([step for step in steps if step > NOW - 5000])
    pages = []
    poll.sink.send = lambda rows, wait: pages.append(len(rows))
    poll()
    assert sum(pages) == 5000 and max(pages) < 1200


@pytest.mark.parametrize(
    "broken",
    [
        lambda steps: annotated(steps, lambda step: "0.5", warnings=["receive series from store-1: refused"]),
        lambda steps: annotated([], warnings=["No StoreAPIs matched for this query"]),
        lambda steps: annotated(steps, lambda step: "0.5", isPartial=True),
        lambda steps: annotated(steps, lambda step: "0.5", warnings=["costly", "PromQL info: x", "a store is down"]),
        lambda steps: failure(503, "query timed out in query queue"),
    ],
)
def test_what_a_broken_server_says_is_held_back_and_asked_for_again(server, poll, broken):
    server.answer = broken
    assert "29,940 steps from 1970-01-01T19:27:41Z to 1970-01-02T03:46:40Z held back: " in poll()[WHERE]
    assert "29,945 steps" in poll(NOW + 5)[WHERE] and not poll.sink.rows
    server.answer = matrix
    assert poll(NOW + 5) == {}
    assert poll.sink.rows == [("a\tcpu", step, step) for step in range(ALL[0], NOW + 6)]


@pytest.mark.parametrize(
    ("field", "text"), [("infos", "not a counter"), ("warnings", "PromQL info: not a counter"), ("warnings", "costly")]
)
def test_advice_and_accepted_warnings_are_told_and_hold_nothing_back(server, poll, field, text):
    server.answer = lambda steps: annotated(steps, isPartial=False, **{field: [text]})
    assert poll() == {} and poll.sink.times() == ALL
    assert set(poll.warnings) == {f"{WHERE}: {text}"}


def test_points_outside_the_range_asked_for_are_left_out(server, poll):
    server.answer = lambda steps: matrix(range(steps.start - 1, steps.stop + 1))
    poll()
    assert poll.sink.times() == ALL


@pytest.mark.parametrize("live_first", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_every_step_that_can_be_had_arrives_once_whatever_else_fails(seed, live_first):
    chance, sent = random.Random(seed), []
    bad = {step for _ in range(4) for start in [chance.randrange(600)] for step in range(start, start + seed * 3 + 1)}

    def ask(steps):
        if bad.intersection(steps) or len(steps) > 5 + 9 * seed or chance.random() < 0.2:
            raise QueryError("no")
        return []

    pager = Pager(ask, 0, "query")
    for last in range(300, 3000):
        if 400 < last < 450:  # An outage.
            continue
        if live_first:
            pager.postpone_before(min(last, 700))
        for pages in (pager.new_pages(min(last, 700)), pager.held_pages(float("inf")), pager.postponed_pages(0)):
            for page in pages:
                if chance.random() < 0.1:  # The service is down.
                    break
                sent += page.steps
    assert sorted(sent) == sorted(set(range(701)) - bad)
    assert [step for steps in pager.held for step in steps] == sorted(bad)


def test_new_samples_of_every_query_go_ahead_of_a_long_backfill_and_of_an_outage(server, monkeypatch):
    sink, clock, polls = Sink(), [0.0], []
    monkeypatch.setattr("time.monotonic", lambda: clock[0])

    def slowly(steps):
        clock[0] += 0.2 * (len(steps) > 1)
        return matrix(steps) if len(steps) <= 500 else failure(422, "too many samples")

    server.answer = slowly
    rules = SeriesMapping(
        series=tuple(MappingRule(query=name, node="{node}", resource=name) for name in ("cpu", "memory"))
    )
    with closing(Prometheus(server.url, PrometheusAuth())) as source:
        poller = Poller(source, rules, "mapping.yaml", step=1, backfill=3000, warn=pytest.fail, live_first=True)
        for until in [*range(NOW, NOW + 5), *range(NOW + 900, NOW + 960)]:
            sent = len(sink.rows)
            assert poller.poll(sink, until, 0, lambda share: None) == {}
            assert sink.times()[sent : sent + 2] == [until, until]
            polls.append(poller.postponed_steps())
    assert polls[4] > 0 == polls[-1] and sink.awaited
    assert sorted(sink.times()) == sorted([*range(NOW - 2993, NOW + 960)] * 2)


def test_held_steps_are_given_up_once_they_are_too_old(server, poll):
    server.answer = lambda steps: failure(422, "many-to-many") if steps[0] <= NOW else matrix([])
    assert poll()
    assert poll(NOW + 29 * 86400) == {} and "gave up steps" in poll.warnings[0]


def test_repeated_parameters_and_headers_are_sent_and_never_shown(server, tmp_path):
    (file := tmp_path / "headers").write_text("\ufeff# Rotated daily.\r\nX-Api-Key: Key first-secret==\r\n\r\n")
    credentials = PrometheusAuth(headers=["X-Scope-OrgID: a|b", "X-Tag=1", "X-Tag: 2"], header_file=file)
    with closing(Prometheus(f"{server.url}?storeMatch[]=one&storeMatch[]=two&step=9", credentials)) as source:
        source.query_range("load", 0, 1, 1)
        asked = parse_qsl(urlsplit(server.path).query)
        assert asked[:2] == [("storeMatch[]", "one"), ("storeMatch[]", "two")] and ("step", "9") not in asked
        assert (server.headers["X-Scope-OrgID"], server.headers.get_all("X-Tag")) == ("a|b", ["1", "2"])
        assert server.headers["X-Api-Key"] == "Key first-secret=="
        file.write_text("X-Api-Key: Key second-secret")
        quoted = "11,000 for second-secret of a|b at two"
        for answer in (failure(500, quoted), annotated([], warnings=[quoted]), (502, quoted)):
            server.answer = lambda steps, answer=answer: answer
            with pytest.raises(QueryError, match=re.escape("11,000 for *** of *** at ***")):
                source.query_range("load", 0, 1, 1)
        assert server.headers["X-Api-Key"] == "Key second-secret"


@pytest.mark.parametrize(
    "header", ["hunter2", "X: hunter2\nY: 1", "X: hunter2é", "X Y: hunter2", "Authorization: hunter2"]
)
def test_a_faulty_header_is_refused_and_not_shown(header):
    with pytest.raises(InputError, match="header") as raised:
        Prometheus("127.0.0.1:9090", PrometheusAuth(Secret("token"), headers=[header]))
    assert "hunter2" not in str(raised.value)


def test_a_single_run_asks_again_until_a_busy_or_broken_server_recovers(server, service, tmp_path):
    def answer(steps):
        asked.append(steps)
        if len(asked) == 1:
            return 429, "too many outstanding requests"
        if len(asked) < 14:
            return annotated(steps, lambda step: "0.5", warnings=["a store is down"])
        return matrix(steps, lambda step: "6.5")

    server.answer, asked = answer, []
    (mapping := tmp_path / "mapping.yaml").write_text("series: [{query: load, node: partial, resource: cpu}]")
    options = ("--once", "--prometheus", server.url, "--step", "1s", "--backfill", "5m", "--header", "X-Scope-OrgID: e")
    done = service.cli("telemetry", "prometheus", mapping, *options)
    assert done.returncode == 0 and "a store is down; will ask again" in done.stderr
    state = state_of(service, node="partial", resource="cpu")
    assert (state.samples, state.background_mean, server.headers["X-Scope-OrgID"]) == (299, 6.5, "e")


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
    assert re.fullmatch("39 steps .* held back: many-to-many", poll()[WHERE])
    assert poll(NOW + 1) and poll.sink.times() == list(range(NOW - 29_900, NOW + 2))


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


@pytest.mark.parametrize("status", [400, 401, 429])
def test_a_server_that_quotes_the_token_back_does_not_get_it_into_an_error(server, poll, status):
    server.answer = lambda steps: failure(status, f"bad header {server.credentials}")
    with pytest.raises((InputError, UnavailableError)) as raised:
        poll()
    assert "first-token" not in str(raised.value)


@pytest.mark.parametrize("password", ["hun/ter2", "hun#ter2", "12/ter2", "12?ter2"])
def test_a_password_that_breaks_the_url_is_not_shown(password):
    with pytest.raises(InputError, match="not a valid URL") as raised:
        Prometheus(f"http://reader:{password}@127.0.0.1:9090", PrometheusAuth())
    assert "ter2" not in str(raised.value)
