"""Reads a device and its traffic control."""

from typing import Any, NamedTuple

from slicewright_producer.agent.kernel import MissingError, netlink, unless_refused

MAJOR = 0x51CE  # A root qdisc with this handle is the agent's.
HANDLE = f"{MAJOR:x}:"
_ROOT = 0xFFFFFFFF
_CARRIER = 0x10000  # IFF_LOWER_UP
_LONGEST_NAME = 15  # A longer one is an alternative name.


class Rates(NamedTuple):
    rate: int  # bit/s
    ceil: int
    quantum: int  # Bytes that it borrows in one turn.


class Queue(NamedTuple):
    kind: str
    limit: int | None


class Device(NamedTuple):
    name: str  # As the kernel and nftables call it.
    ifindex: int = 0
    mtu: int = 1500
    running: bool = True
    bridged: bool = False  # Whether it is a port of a bridge.
    ours: bool = False
    foreign: str | None = None  # A qdisc that someone else set up.
    classes: dict[int, Rates] = {}  # By minor number, as are the next two.
    queues: dict[int, Queue] = {}
    sent: dict[int, int] = {}  # Bytes.
    filters: dict[int, list[int]] = {}  # By priority, the minor numbers that they select.


def read_device(name: str) -> Device:
    with netlink() as route:
        if not (links := unless_refused(route.link, "get", **{"altname" if name[_LONGEST_NAME:] else "ifname": name})):
            raise MissingError(f"{name}: this host has no such device; see `ip link`")
        link = links[0]
        bridged = link.get(("linkinfo", "slave_kind")) == "bridge"
        device = Device(link.get("ifname"), link["index"], link.get("mtu"), bool(link["flags"] & _CARRIER), bridged)
        qdiscs = list(route.get_qdiscs(device.ifindex))
        if not any(
            (each.get("kind"), each["handle"], each["parent"]) == ("htb", MAJOR << 16, _ROOT) for each in qdiscs
        ):
            # The kernel's own defaults have no handle, and the ingress hook lives beside any root.
            made = (each for each in qdiscs if each["handle"] and each.get("kind") not in ("ingress", "clsact"))
            return device._replace(foreign=next((f"{q.get('kind')} {q['handle'] >> 16:x}:" for q in made), None))
        classes = {each["handle"] & 0xFFFF: each for each in route.get_classes(device.ifindex) if _ours(each["handle"])}
        filters: dict[int, list[int]] = {}
        for each in route.get_filters(device.ifindex, parent=MAJOR << 16):
            selected = filters.setdefault(each["info"] >> 16, [])
            if each.get("kind") == "u32" and (chosen := each.get(("TCA_OPTIONS", "TCA_U32_CLASSID"))):
                selected.append(chosen & 0xFFFF)
        return device._replace(
            ours=True,
            classes={minor: _rates(each.get("TCA_OPTIONS")) for minor, each in classes.items()},
            queues={each["parent"] & 0xFFFF: _queue(each) for each in qdiscs if _ours(each["parent"])},
            sent={minor: each.get("TCA_STATS")["bytes"] for minor, each in classes.items()},
            filters=filters,
        )


def _ours(handle: int) -> bool:
    return handle >> 16 == MAJOR


def _rates(options: Any) -> Rates:
    short = options.get("TCA_HTB_PARMS")
    rate, ceil = (8 * (options.get(f"TCA_HTB_{name.upper()}64") or short[name]) for name in ("rate", "ceil"))
    return Rates(rate, ceil, short["quantum"])


def _queue(qdisc: Any) -> Queue:
    kind, options = qdisc.get("kind"), qdisc.get("TCA_OPTIONS")
    if kind == "tbf":
        return Queue(kind, options.get("TCA_TBF_PARMS")["limit"])
    return Queue(kind, options.get("TCA_FQ_CODEL_LIMIT") if kind == "fq_codel" else None)
