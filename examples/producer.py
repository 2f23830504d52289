"""Sends a sample, books a slice and releases it, through Redis alone. It needs only `pip install redis`.

REDIS_URL=$(cat slicewright-data/redis-url) python examples/producer.py [NODE]
"""

import json
import os
import sys
import uuid

import redis

PREFIX = f"slicewright:{os.environ.get('SLICEWRIGHT_NAMESPACE', 'default')}:"
server = redis.Redis.from_url(os.environ["REDIS_URL"], decode_responses=True, socket_timeout=90)


def send(kind, data):
    """Returns the entry's id."""
    return server.xadd(PREFIX + "inbox", {"type": kind, "data": json.dumps(data)})


def events_after(cursor):
    while found := server.xread({PREFIX + "events": cursor}, block=60_000):
        for at, fields in found[0][1]:
            cursor = at
            yield json.loads(fields["data"])


def await_event(events, entries, name, *types):
    """The slice's next event of one of these types. Exits if one of our entries is refused."""
    for event in events:
        if event["type"] == "inbox.refused" and event["entry"] in entries:
            sys.exit(f"Refused: {event['message']}")
        if event.get("slice") == name and event["type"] in types:
            return event
    raise SystemExit("No event for a minute. Is a worker running?")


def main(node=None):
    newest = server.xrevrange(PREFIX + "events", count=1)  # Before sending, so that no answer is missed.
    events, name = events_after(newest[0][0] if newest else "0-0"), f"fair-{uuid.uuid4().hex[:8]}"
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
