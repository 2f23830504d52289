"""Streams of UDP packets at set rates, for the demonstration, and what arrives of them."""

import random
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

from slicewright_producer.agent.namespaces import Host

_HEADERS = 42
_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_WARM_UP, _DRAINING = 0.3, 0.15  # Seconds.
_LONGEST_STEP = 0.006  # After a stall on a busy machine, what is overdue is not sent in one burst.
_STAMP, _TIMESPEC = struct.Struct("d"), struct.Struct("ll")


class Stream(NamedTuple):
    sender: Host
    source: str
    receiver: Host
    target: str
    rate: float  # Mbit/s, with headers.
    size: int = 1400
    tos: int = 0


class Arrived(NamedTuple):
    share: float
    delay_ms: float  # That 99% stay under.
    offered: int  # Bytes, with the warm-up and the end.


def exchange(streams: Sequence[Stream], seconds: float, warm_up: float = _WARM_UP) -> list[Arrived]:
    """Of the packets sent in `seconds`, once the queues have filled."""
    with ExitStack() as stack:

        def bound(host: Host, address: str, *options: tuple[int, int, int]) -> socket.socket:
            with host.entered():
                made = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
            for option in options:
                made.setsockopt(*option)
            made.bind((address, 0))
            made.setblocking(False)
            return made

        listening = (socket.SOL_SOCKET, _SO_RCVBUFFORCE, 8 << 20), (socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
        senders = [bound(each.sender, each.source, (socket.IPPROTO_IP, socket.IP_TOS, each.tos)) for each in streams]
        receivers = [bound(each.receiver, each.target, *listening) for each in streams]
        sent, counted, delays = [0] * len(streams), [0] * len(streams), [list[float]() for _ in streams]
        paces = [each.rate * 1e6 / 8 / (each.size + _HEADERS) for each in streams]
        elapsed, last = 0.0, time.monotonic()
        while elapsed < warm_up + seconds + _DRAINING:
            time.sleep(0.001)
            elapsed, last = elapsed + min((now := time.monotonic()) - last, _LONGEST_STEP), now
            counts = warm_up <= elapsed < warm_up + seconds
            due = [at for at, pace in enumerate(paces) for _ in range(int(elapsed * pace) - sent[at])]
            random.shuffle(due)  # In a fixed order, one stream would always find the queue full.
            for at in due:
                sent[at] += 1
                counted[at] += counts
                payload = _STAMP.pack(time.time() if counts else 0).ljust(streams[at].size, b"\0")
                with suppress(BlockingIOError):
                    senders[at].sendto(payload, receivers[at].getsockname())
            for receiver, found in zip(receivers, delays, strict=True):
                _receive(receiver, found)
    return [
        Arrived(
            len(found) / max(count, 1),
            1e3 * sorted(found)[len(found) * 99 // 100] if found else 0,
            packets * (each.size + _HEADERS),
        )
        for each, found, count, packets in zip(streams, delays, counted, sent, strict=True)
    ]


def _receive(receiver: socket.socket, delays: list[float]) -> None:
    with suppress(BlockingIOError):
        while True:
            payload, notes, *_ = receiver.recvmsg(_STAMP.size, socket.CMSG_SPACE(_TIMESPEC.size))
            if left := _STAMP.unpack(payload)[0]:
                whole, nanoseconds = _TIMESPEC.unpack(notes[0][2])  # The kernel's time, however late this reads it.
                delays.append(whole + nanoseconds / 1e9 - left)
