"""Sends a sample, books a slice and releases it, through Redis alone. It needs only `pip install redis`.

REDIS_URL=$(cat slicewright-data/redis-url) python examples/producer.py [NODE]
"""

import json
import os
import sys
import time
import uuid

import redis

PREFIX = f"slicewright:{os.environ.get('SLICEWRIGHT_NAMESPACE', 'default')}:"
server = redis.Redis.from_url(os.environ["REDIS_URL"], socket_timeout=90)


def send(kind, data):
    """Returns the entry's id."""
    return server.xadd(PREFIX + "inbox", {"type": kind, "data": json.dumps(data)}).decode()


def event_in(at, fields):
    """None for a stray entry. Its id must never be the cursor, since the next events may get lower ones."""
    try:
        event = json.loads(fields[b"data"])
        return event if event["id"] == at.decode() else None
    except (KeyError, TypeError, ValueError):
        return None


def newest_id():
    end = b"+"
    while found := server.xrevrange(PREFIX + "events", end, count=1):
        if event := event_in(*found[0]):
            return event["id"]
        end = b"(" + found[0][0]
    return "0-0"


def events_after(cursor):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        found = server.xread({PREFIX + "events": cursor}, block=1000)
        events = [event for _, entries in found for entry in entries if (event := event_in(*entry))]
        yield from events
        if events:
            cursor = events[-1]["id"]
        else:
            time.sleep(0.1)  # Until the service removes a stray entry, XREAD returns it at once.


def await_event(events, entries, name, *types):
    """The slice's next event of one of these types. Exits if one of our entries is refused."""
    for event in events:
        if event["type"] == "inbox.refused" and event["entry"] in entries:
            sys.exit(f"Refused: {event['message']}")
        if event.get("slice") == name and event["type"] in types:
            return event
    raise SystemExit("No answer in a minute. Is a worker running, and has it a topology?")


def main(node=None):
    events = events_after(newest_id())  # Before sending, so that no answer is missed.
    name = f"fair-{uuid.uuid4().hex[:8]}"
    entries = [send("telemetry", {"samples": [{"node": node, "resource": "cpu", "value": 0.5}]})] if node else []
    entries.append(send("slice.request", {"id": name, "template": "hd-video"}))
    plan = await_event(events, entries, name, "slice.accepted", "slice.rejected", "slice.failed")["plan"]
    if plan["status"] != "accepted":
        sys.exit(f"{name} was not accepted: {plan['reason']['message']}")
    print(f"{name} is accepted, on {', '.join(sorted({each['node'] for each in plan['placements']}))}")
    await_event(events, [send("slice.release", {"id": name})], name, "slice.released")
    print(f"{name} is released")


if __name__ == "__main__":
    main(*sys.argv[1:2])
