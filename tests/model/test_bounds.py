"""Whatever validation accepts reads back as itself, and no input costs much more than its size."""

import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from slicewright.documents import decode, parse_text
from slicewright.model import limits
from slicewright.model.base import nearest, parse
from slicewright.model.errors import InputError
from slicewright.model.templates import parse_request, parse_requests, parse_template, parse_templates
from slicewright.model.topology import Topology
from slicewright.store.catalog import Catalog

VIDEO = {"id": "a", "template": "hd-video"}
LONG = "x" * limits.NAME_LENGTH


def labelled(count):
    """The fields of a request of about 400 bytes a label."""
    labels = {f"{n}{LONG}"[:200]: LONG for n in range(count)}
    function = {"name": "f", "instance": {"cpu": 1}, "per_user": {"cpu": {"mean": 1, "std": 0}}, "node_labels": labels}
    return {"template": "hd-video", "functions": [function], "links": []}


def between(low, high):
    numbers = st.sampled_from([low, high]) | st.floats(low, high)
    return numbers | numbers.map(lambda number: f" {number!r} ")


# Letters that grow, shrink or change under NFC, and blanks of several kinds.
blanks = st.sampled_from(["", " ", "\u2000", "\xa0\t"])
names = st.builds(
    lambda left, text, times, right: left + text * times + right,
    blanks,
    st.sampled_from(["a", "e\u0301", "\u0344", "\u212b", "\u1100\u1161\u11a8", "\ufb2c", "😀", "a b", "1.0", '"\\']),
    st.sampled_from([1, 2, 66]),
    blanks,
) | st.sampled_from([LONG, "\u0344" * 100, "e\u0301" * 200, 1e22, True])
offsets = st.integers(-1439, 1439).map(lambda minutes: timezone(timedelta(minutes=minutes)))
edges = st.sampled_from([datetime(1970, 1, 1, tzinfo=UTC), datetime(9001, 1, 1, tzinfo=UTC)])
instants = st.builds(lambda edge, shift: edge + timedelta(microseconds=shift), edges, st.integers(-(10**11), 10**11))
amounts = between(0, limits.AMOUNT) | st.sampled_from(["1e-320", "-0", "250m", "3 MiB"])
loads = st.fixed_dictionaries({"mean": amounts, "std": amounts})
rates, money, shares = between(0, limits.AMOUNT) | st.just("1 bps"), between(0, limits.MONEY), between(0, 1)
counts = st.sampled_from([0, 1, limits.USERS, "1e3"])
users = st.one_of(
    st.fixed_dictionaries({"distribution": st.just(" Fixed"), "count": counts}),
    st.fixed_dictionaries({"distribution": st.just("binomial"), "n": counts, "p": shares}),
    st.fixed_dictionaries({"distribution": st.just("poisson"), "mean": between(0, limits.USERS)}),
    st.builds(lambda n: {"distribution": "pmf", "counts": [n, 7], "probabilities": ["33.3%", 0.667]}, counts),
)


def assert_reads_back(value):
    again = type(value).model_validate_json(value.text())
    assert again == value == type(value).model_validate(value.document())
    assert again.text() == value.text()


@given(instants, offsets)
def test_a_time_is_accepted_by_its_year_in_utc(instant, offset):
    document = VIDEO | {"start": instant.astimezone(offset).isoformat()}
    if 1970 <= instant.year <= 9000:
        request = parse_request(document)
        assert request.start == instant
        assert_reads_back(request)
    else:
        with pytest.raises(InputError, match="start: the year must lie"):
            parse_request(document)


@pytest.mark.parametrize("start", ["1970-01-01T00:00:00+01:00", "0001-01-01T00:00:00+23:00", "9999-12-31T23:59-23:00"])
def test_a_time_that_leaves_the_range_in_utc_is_refused(start):
    with pytest.raises(InputError, match="start: the year must lie"):
        parse_request(VIDEO | {"start": start})


@given(st.data())
def test_an_accepted_request_reads_back_as_itself(data):
    name, resource = data.draw(names), data.draw(names)
    function = {"name": name, "instance": {resource: data.draw(between(5e-324, limits.AMOUNT))}}
    function |= {"per_user": {resource: data.draw(loads)}, "node_labels": {data.draw(names): data.draw(names)}}
    link = {"source": name, "target": "g", "instance": data.draw(between(5e-324, limits.AMOUNT))}
    fields = {
        "id": names,
        "income": money,
        "success_probability": between(5e-324, 1 - 1e-12),
        "users": users,
        "functions": st.just([function, {"name": "g", "instance": {"memory": "1 KiB"}}]),
        "links": st.just([link | {"max_delay_ms": data.draw(between(0, limits.AMOUNT))}]),
        "resource_correlation": between(-1, 1) | st.just([["100%"]]),
        "user_correlation": shares,
        "coverage": st.builds(lambda area: {"function": name, "label": area, "shares": {area: "1e-9%"}}, names),
        "priority": st.sampled_from([-limits.PRIORITY, limits.PRIORITY, "1e2"]),
        "end": st.sampled_from([1e9, 1e11, 1e11 + 1, "9000-12-31 23:59:59.9999999 utc", None]),
    }
    request = parse_request(data.draw(st.fixed_dictionaries(fields)))
    assert_reads_back(request)
    assert parse_request(request.document()).fingerprint() == request.fingerprint()


@given(names, names, amounts, loads, rates, money)
def test_an_accepted_topology_reads_back_as_itself(name, resource, amount, load, rate, price):
    node = {"id": name, "capacity": {resource: amount}, "unit_cost": {resource: price}, "background": {resource: load}}
    node |= {"labels": {resource: name}, "loopback": {"bandwidth": rate}, "fixed_cost": price}
    link = {"source": name, "target": "b", "bandwidth": rate, "unit_cost": price, "delay_ms": "1 us"}
    assert_reads_back(parse(Topology, {"name": name, "nodes": [node, {"id": "b"}], "links": [link]}))


@pytest.mark.parametrize("field", ["labels", "unit_cost", "capacity"])
@pytest.mark.parametrize("keys", [("a", " a"), ("é", "e\u0301")])
def test_two_spellings_of_one_key_are_refused(field, keys):
    with pytest.raises(InputError, match=f"{field}: names .* twice"):
        parse(Topology, {"nodes": [{"id": "n", field: dict.fromkeys(keys, 1)}]})


def test_a_template_is_found_however_its_name_is_spelled():
    templates = parse_templates({"cafe\u0301": {"template": "hd-video", "income": 7}})
    assert {parse_request({"id": "a", "template": name}, templates).income for name in ("café", "cafe\u0301 ")} == {7}
    with pytest.raises(InputError, match="twice"):
        parse_templates({"a": {"template": "hd-video"}, "a ": {"template": "sd-video"}})


def test_sizes_count_what_templates_add(database, monkeypatch):
    monkeypatch.setattr(limits, "BULK_BYTES", 2 << 20)
    large = parse_template(labelled(2000))
    for too_much in (
        lambda: parse_request({"id": "a"} | labelled(2700)),
        lambda: parse_requests([{"id": n, "template": "large"} for n in range(500)], {"large": large}),
        lambda: parse_templates({"large": large} | {str(n): {"template": "large"} for n in range(500)}),
        lambda: [Catalog(database).put_template(name, large) for name in "aabbc"],
    ):
        with pytest.raises(InputError, match="written out in full") as refusal:
            too_much()
        assert refusal.value.code == "limit_exceeded"
    assert list(Catalog(database).templates()) == ["a", "b"]


@pytest.mark.parametrize("anchored", [LONG * 5, f"{{{LONG * 5}: 1}}", "😀" * 250], ids=["text", "key", "bytes"])
def test_sizes_count_what_aliases_add(anchored):
    text = f"a: &a {anchored}\nb: [{'*a,' * 100}]"
    assert len(parse_text(text, "body", 110_000)["b"]) == 100
    with pytest.raises(InputError, match="line 2: aliases expand to more than 100,000 bytes"):
        parse_text(text, "body", 100_000)
    with pytest.raises(InputError, match="aliases expand"):
        parse_text(f"{text}\nc: [{'*a,' * 40_000}]", "file")


def test_the_first_merged_mapping_wins_and_own_keys_win_over_it():
    merged = parse_text("x: {<<: [{a: 1, b: 1}, {b: 2, c: 2}], a: 0}", "file")["x"]
    assert list(merged.items()) == [("b", 1), ("c", 2), ("a", 0)]


def test_checking_stops_early_and_still_names_the_right_entries():
    nodes = [{"id": n} for n in range(250)] + [{"idd": 1, "labels": {}}] * 90_000
    with pytest.raises(InputError, match=r"nodes\[250\].idd: unknown field; did you mean 'id'(?s:.*)and 40 more"):
        parse(Topology, {"nodes": nodes})
    with pytest.raises(InputError, match="and 90 more"):
        parse(Topology, {"nodes": [{"id": "a", "labels": {str(n): [] for n in range(5000)}}]})
    with pytest.raises(InputError, match="and 90 more"):
        parse_requests([{"template": "none"}] * 5000)


N = 300_000
SLOW_ONCE = {
    "padded time": lambda: parse_request(VIDEO | {"start": f"2040{' ' * N}x"}),
    "combining marks": lambda: parse_request(VIDEO | {"id": "a" + "\u0301" * N + "\u0316" * N}),
    "endless digits": lambda: parse_request(VIDEO | {"income": "9" * 4 * N}),
    "merge keys": lambda: parse_text("<<: [" + ",".join(f"{{k{n}: 1}}" for n in range(60_000)) + "]", "body"),
    "tag directives": lambda: parse_text("".join(f"%TAG !t{n}! x\n" for n in range(N)) + "--- a", "body"),
    "declared codec": lambda: decode(b'<?xml encoding="punycode"' + b"a" * 4 * N + b"-" + b"b" * 4 * N, "body"),
    "hints": lambda: [nearest("ab" * 50, [f"{n}{'a' * 190}" for n in range(1000)]) for _ in range(10)],
}


@pytest.mark.parametrize("name", SLOW_ONCE)
def test_no_input_takes_quadratic_time(name):
    """Not a speed target: quadratic work on these sizes takes many times the allowance."""
    started = time.process_time()
    with suppress(InputError):
        SLOW_ONCE[name]()
    assert time.process_time() - started < 5


def test_a_large_text_reads_like_a_small_one():
    assert repr(parse_text(f"[1, 1.0, -2e3{' ' * limits.REQUEST_BYTES}]", "body")) == "[1, 1.0, -2000.0]"
