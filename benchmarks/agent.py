"""What the agent costs a packet and a round, and what it reports under segmentation offload. It needs root."""

import os
import socket
import time
from itertools import pairwise

from slicewright.model.shaping import NodeShaping
from slicewright.model.telemetry import TelemetryReceipt
from slicewright_producer.agent.kernel import run
from slicewright_producer.agent.loop import Agent, removal
from slicewright_producer.agent.namespaces import NoNamespacesError, connect, hosts
from slicewright_producer.cli.common import print_table
from tests.producer.agent.conftest import gtp, know

PACKETS, UDP_SEGMENT = 20_000, 103


class Plans:
    """Stands where the service would, so that only the agent is measured. Each slice has one prefix at each end."""

    def __init__(self, count, bandwidth=100):
        ends = [[f"{first}.{at // 256}.{at % 256}.0/24" for first in (10, 11)] for at in range(count)]
        rate = bandwidth / 2 / count
        link = {"source": "f", "target": "g", "next_hops": {"b": rate}, "measured": True}
        slices = [{"id": f"s{at}", "rate": rate, "prefixes": pair} for at, pair in enumerate(ends)]
        self.samples = []
        self.node = NodeShaping(
            node="a",
            links=[{"target": "b", "bandwidth": bandwidth, "reserve": 0, "slices": slices}],
            flows=[
                {"slice": f"s{at}", "source_prefixes": pair[:1], "target_prefixes": pair[1:], **link}
                for at, pair in enumerate(ends)
            ],
        )

    def shaping(self, _):
        return self.node

    def send_telemetry(self, samples):
        self.samples += [each for each in samples if "slice" in each]
        return TelemetryReceipt()


def started(plans):
    (agent := Agent(plans, "a", {"b": "out"}, 0, {"b": {4: "192.0.2.2"}})).start()
    agent.step()
    return agent


def per_packet(source, target, payload=bytes(100), port=9):
    """Microseconds of this thread, in which the kernel also sends: the least of seven runs."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        out.bind((source, 0))
        times = [time.thread_time()]
        for _ in range(7):
            for _ in range(PACKETS):
                out.sendto(payload, (target, port))
            times.append(time.thread_time())
    return round(min(b - a for a, b in pairwise(times)) / PACKETS * 1e6, 1)


def seconds(action):
    before = sum(os.times()[:4])
    action()
    return round(sum(os.times()[:4]) - before, 2)


def costs(count):
    times = [None, None]
    if count:
        agent = started(plans := Plans(count))
        quiet = seconds(agent.step)
        plans.node = Plans(count).node.model_copy(update={"flows": plans.node.flows[:-1]})
        times = [quiet, seconds(agent.step)]
        plans.node = Plans(count).node
        agent.step()
    row = [
        per_packet("192.0.2.1", "198.51.100.1"),
        per_packet("10.0.0.1", "11.0.0.1"),
        per_packet("192.0.2.1", "198.51.100.1", gtp("10.0.0.1", "11.0.0.1")[:100], 2152),
    ]
    run(removal(["out"]))
    return count, *row, *times


def offload():
    """Mbit/s sent into a link of 10, in batches of 40 segments, and what the agent reports."""
    agent = started(plans := Plans(1, 0.01))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as out:
        out.bind(("10.0.0.1", 0))
        out.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, 1400)
        began, sent = time.monotonic(), 0
        agent.step()
        while (elapsed := time.monotonic() - began) < 5:
            while sent < elapsed * 100e6:
                out.sendto(bytes(40 * 1400), ("11.0.0.1", 9))
                sent += 40 * 1442 * 8
            time.sleep(0.002)
        agent.step()
    return sent / elapsed / 1e6, plans.samples[-1]["value"] * 1e3


def main():
    with hosts(2) as (near, far), near.entered():
        connect(near, "out", far, "in")
        near.ip("address add 192.0.2.1/24 dev out", "address add 10.0.0.1 dev lo", "route add default via 192.0.2.2")
        know(near, "out", far, "in", "192.0.2.2")
        heads = "slices", "µs, other packet", "µs, a slice's", "µs, in GTP-U", "s, round", "s, with a change"
        print_table(heads, [costs(count) for count in (0, 1, 100, 1000)])
        print("With offload, {:.1f} Mbit/s were sent and {:.1f} reported.".format(*offload()))


if __name__ == "__main__":
    try:
        main()
    except NoNamespacesError as error:
        print(f"The agent's benchmark is skipped: {error}")
