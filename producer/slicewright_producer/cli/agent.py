"""Commands for traffic control on a node."""

import ipaddress
import re
import signal
import sys
import time
from contextlib import suppress
from typing import Annotated

import typer

from slicewright.model.base import nearest, normal_name
from slicewright.model.errors import InputError
from slicewright_producer.cli.common import (
    DEFAULT_URL,
    AsJson,
    Token,
    Url,
    connect,
    example,
    note,
    print_json,
    print_table,
)

app = typer.Typer()
_DEVICE = re.compile(r"\w[\w.@+-]{0,126}", re.ASCII)  # It goes into tc's batch language.


@app.command(
    epilog=example(
        "agent --node edge-0 --interface regional-0=eth1", "agent --node edge-0 --interface regional-0=eth1 --remove"
    )
)
def agent(
    node: Annotated[str, typer.Option(metavar="ID", help="This host, as the topology names it.")],
    interface: Annotated[list[str], typer.Option(metavar="NEIGHBOUR=DEVICE", help="The device that leads there.")],
    next_hop: Annotated[
        list[str] | None, typer.Option(metavar="NEIGHBOUR=ADDRESS", help="Steer by the plans, through this address.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the commands, change nothing, and end.")] = False,
    once: Annotated[bool, typer.Option("--once", help="Bring the devices in line, and end.")] = False,
    remove: Annotated[bool, typer.Option("--remove", help="Undo its shaping and steering, and end.")] = False,
    interval: Annotated[float, typer.Option(help="Seconds between two looks at the plans.")] = 2,
    report_interval: Annotated[float, typer.Option(help="Seconds that one sample covers.")] = 10,
    telemetry: Annotated[bool, typer.Option("--telemetry/--no-telemetry", help="Report the counters.")] = True,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Keep this host's queues and routes in step with the plans, and report what it counts."""
    from slicewright import logs
    from slicewright.settings import Settings
    from slicewright_producer.agent.kernel import run
    from slicewright_producer.agent.loop import Agent, removal

    devices = _devices(interface)
    gateways = _gateways(next_hop or [], devices)
    for option, seconds in (("--interval", interval), ("--report-interval", report_interval)):
        if not 0.1 <= seconds <= 3600:
            raise InputError(f"{option}: must be between 0.1 and 3600 seconds, got {seconds:g}")
    logs.configure(Settings.load(), "agent")
    with connect(url, token) as client:
        running = Agent(client, normal_name(node), devices, report_interval if telemetry else float("inf"), gateways)
        if not (dry_run or once or remove):
            signal.signal(signal.SIGTERM, signal.default_int_handler)
            with suppress(KeyboardInterrupt):
                running.start()
                while True:
                    running.step()
                    time.sleep(interval)
            return
        commands = removal(devices.values()) if remove else running.commands(dry_run=dry_run)
    lines = [str(command) for command in (commands if dry_run else run(commands))]
    if as_json:
        print_json({"commands": lines})
    else:
        print(*lines, sep="\n") if lines else note("There is nothing to change.")


@app.command(epilog=example("shaping edge-0"))
def shaping(
    node: Annotated[str, typer.Argument(help="A node's id.")],
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Show the rates and next hops that a node's agent is to keep now."""
    with connect(url, token) as client:
        found = client.shaping(node)
    if as_json:
        print_json(found.document())
        return
    rows: list[tuple[object, ...]] = []
    for link in found.links:
        rows.append((link.target, link.bandwidth, "(background)", link.reserve, None))
        for each in link.slices:
            rows.append(("", None, each.id, each.rate, ", ".join(each.prefixes) or None))
    print_table(("to", "Gbit/s", "class", "guaranteed", "prefixes"), rows)
    if found.flows:
        measured = found.measured()
        rows = [
            (
                flow.slice,
                f"{flow.source} → {flow.target}",
                ", ".join(f"{to} ({rate:g})" for to, rate in flow.next_hops.items()),
                "yes" if (flow.slice, flow.source, flow.target) in measured else None,
                flow.unsteered,
                ", ".join(found.off_plan.get(flow.slice, ())) or None,
            )
            for flow in found.flows
        ]
        print()
        print_table(("slice", "virtual link", "next hops", "measured here", "cannot be steered", "off plan at"), rows)


@app.command("agent-demo", epilog=example("agent-demo"))
def agent_demo(
    seconds: Annotated[float, typer.Option(min=1, max=60, help="The length of each flood.")] = 4,
    as_json: AsJson = False,
) -> None:
    """Flood three routers in network namespaces, without and with agents. It needs root."""
    from slicewright_producer.agent.demo import demonstrate

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    result = demonstrate(seconds, note)
    if as_json:
        print_json(result._asdict())
        return
    rows = [
        ("without agents", result.without_agent),
        ("steered by the planned way", result.with_agent),
        ("after that way is drained", result.after_drain),
    ]
    print_table(
        ("", "Mbit/s", "of its booking"), [(how, round(got, 2), f"{got / result.booked:.0%}") for how, got in rows]
    )
    print(f"The planned way carried {result.by_plan:.0%} of its packets. It moved in {result.move_seconds:.1f} s.")
    print(f"At twice its booking, 99% of its packets that arrived took at most {result.delay_ms:.1f} ms.")
    print(f"Routing traffic took {result.control_delay_ms:.1f} ms, and lost {result.control_loss:.0%}.")
    print(f"Samples of the link's background that the agent reported: {result.samples}.")


def _devices(given: list[str]) -> dict[str, str]:
    devices: dict[str, str] = {}
    for each in given:
        written, _, device = (part.strip() for part in each.rpartition("="))  # A node's id may hold an equals sign.
        if not (written and _DEVICE.fullmatch(device)):
            raise InputError(f"--interface: expected NEIGHBOUR=DEVICE, such as core-0=eth1, got {each!r:.80}")
        if (neighbour := normal_name(written)) in devices or device in devices.values():
            raise InputError(f"--interface: {each!r:.80} repeats a neighbour or a device; each link needs its own")
        devices[neighbour] = device
    return devices


def _gateways(given: list[str], devices: dict[str, str]) -> dict[str, dict[int, str]]:
    gateways: dict[str, dict[int, str]] = {}
    for each in given:
        written, _, text = (part.strip() for part in each.rpartition("="))
        try:
            address = ipaddress.ip_address(text)
        except ValueError:
            address = None
        if not (written and address) or "%" in text or address.is_multicast or address.is_unspecified:
            raise InputError(f"--next-hop: expected NEIGHBOUR=ADDRESS, such as core-0=192.0.2.1, got {each!r:.80}")
        if (neighbour := normal_name(written)) not in devices:
            raise InputError(f"--next-hop: {neighbour!r:.80} needs an --interface too; {nearest(neighbour, devices)}")
        if address.version in gateways.setdefault(neighbour, {}):
            raise InputError(f"--next-hop: {neighbour!r:.80} has two IPv{address.version} addresses; give one")
        gateways[neighbour][address.version] = str(address)
    return gateways
