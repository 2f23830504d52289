"""Commands for tenants' limits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from slicewright.model.base import parse
from slicewright.model.tenants import Tenant, TenantState, limits_of
from slicewright_producer.cli.common import (
    DEFAULT_URL,
    AsJson,
    Token,
    Url,
    connect,
    example,
    pairs,
    print_json,
    print_table,
)

app = typer.Typer()
tenants = typer.Typer(help="Set and show tenants' limits.", epilog=example("tenants list"), no_args_is_help=True)
app.add_typer(tenants, name="tenants")
Name = Annotated[str, typer.Argument(help="The tenant, as its tokens name it.")]


@tenants.command("list", epilog=example("tenants list"))
def list_tenants(as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """List what each tenant has booked, against its limits."""
    with connect(url, token) as client:
        found = client.tenants()
    if as_json:
        print_json({"tenants": [each.document() for each in found]})
    else:
        _print(found) if found else print("No tenant has limits or live slices.")


@tenants.command(epilog=example("tenants show acme"))
def show(name: Name, as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Show one tenant's limits."""
    with connect(url, token) as client:
        state = client.tenant(name)
    print_json(state.document()) if as_json else _print([state])


@tenants.command("set", epilog=example("tenants set acme --slices 10 --quota cpu=8", "tenants set acme acme.yaml"))
def set_limits(
    name: Name,
    file: Annotated[Path | None, typer.Argument(help="All of its limits. Without it, the others are kept.")] = None,
    slices: Annotated[int | None, typer.Option(help="The most slices at one time.")] = None,
    quota: Annotated[list[str] | None, typer.Option(metavar="RESOURCE=AMOUNT", help="The most at one time.")] = None,
    max_priority: Annotated[int | None, typer.Option(help="The highest priority that it may ask for.")] = None,
    max_duration_hours: Annotated[float | None, typer.Option(help="The longest booking.")] = None,
    max_hold_seconds: Annotated[float | None, typer.Option(help="The longest hold.")] = None,
    max_waiting: Annotated[int | None, typer.Option(help="The most requests that wait for room.")] = None,
    requests_per_second: Annotated[float | None, typer.Option(help="Its rate of requests, quotes and resizes.")] = None,
    per_slice: Annotated[float | None, typer.Option(help="Tariff: once for each slice.")] = None,
    per_hour: Annotated[float | None, typer.Option(help="Tariff: for each hour of a slice.")] = None,
    per_user_hour: Annotated[float | None, typer.Option(help="Tariff: for each user and hour.")] = None,
    per_unit_hour: Annotated[
        list[str] | None, typer.Option(metavar="RESOURCE=RATE", help="Tariff: for each unit and hour.")
    ] = None,
    horizon_hours: Annotated[float | None, typer.Option(help="Tariff: what no end counts as.")] = None,
    free_hold_hours: Annotated[
        float | None, typer.Option(help="Tariff: how long unconfirmed holds run unbilled in a month.")
    ] = None,
    no_tariff: Annotated[bool, typer.Option("--no-tariff", help="Take its tariff away.")] = False,
    prefix: Annotated[list[str] | None, typer.Option(help="Its slices' prefixes must lie within these.")] = None,
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Set a tenant's limits and tariff. Nothing that is booked is taken away or repriced."""
    given: dict[str, Any] = {
        "max_priority": max_priority,
        "max_duration_hours": max_duration_hours,
        "max_hold_seconds": max_hold_seconds,
        "max_waiting": max_waiting,
        "requests_per_second": requests_per_second,
        "prefixes": prefix or None,
    }
    rates: dict[str, Any] = {
        "per_slice": per_slice,
        "per_hour": per_hour,
        "per_user_hour": per_user_hour,
        "per_unit_hour": pairs("--per-unit-hour", per_unit_hour) or None,
        "horizon_hours": horizon_hours,
        "free_hold_hours": free_hold_hours,
    }
    rates = {field: value for field, value in rates.items() if value is not None}
    fields = _read(file) if file else {}
    with connect(url, token) as client:
        if not file:
            fields = next((limits_of(each.document()) for each in client.tenants() if each.name == name), {})
        if quota or slices is not None:
            old = fields.get("quota", {})
            resources = old.get("resources", {}) | pairs("--quota", quota)
            given["quota"] = {"slices": old.get("slices") if slices is None else slices, "resources": resources}
        if no_tariff:
            fields.pop("tariff", None)
        if rates:
            old = fields.get("tariff", {})
            units = old.get("per_unit_hour", {}) | rates.get("per_unit_hour", {})
            given["tariff"] = old | rates | {"per_unit_hour": units}
        fields |= {field: value for field, value in given.items() if value is not None}
        state = client.put_tenant(name, parse(Tenant, fields))
    print_json(state.document()) if as_json else _print([state])


@tenants.command(epilog=example("tenants remove acme"))
def remove(name: Name, as_json: AsJson = False, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Lift a tenant's limits. Its slices and tokens stay."""
    with connect(url, token) as client:
        client.remove_tenant(name)
    print_json({"removed": name}) if as_json else print(f"The tenant {name} has no limits now.")


def _read(file: Path) -> dict[str, Any]:
    from slicewright.documents import read_document

    document = read_document(file)
    return parse(Tenant, limits_of(document), str(file)).document()


def _print(states: Sequence[TenantState]) -> None:
    rows: list[tuple[object, ...]] = []
    for state in states:
        allowed = state.quota.resources if state.quota else {}
        rows.append((state.name, "slices", state.booked.slices, state.quota.slices if state.quota else None))
        for resource in sorted({*allowed, *state.booked.resources}):
            rows.append(("", resource, state.booked.resources.get(resource, 0), allowed.get(resource)))
        for field in ("max_priority", "max_duration_hours", "max_hold_seconds", "max_waiting", "requests_per_second"):
            if (limit := getattr(state, field)) is not None:
                rows.append(("", field, None, limit))
        if state.prefixes is not None:
            rows.append(("", "prefixes", None, ", ".join(state.prefixes) or "none"))
    print_table(("tenant", "of", "booked", "limit"), rows)
    for state in states:
        if tariff := state.tariff:
            rates = {"slice": tariff.per_slice, "hour": tariff.per_hour, "user and hour": tariff.per_user_hour}
            rates |= {f"unit of {name} and hour": rate for name, rate in tariff.per_unit_hour.items()}
            charged = ", ".join(f"{rate:.12g} per {unit}" for unit, rate in rates.items() if rate)
            print(f"{state.name} pays {charged or 'nothing'}.")
