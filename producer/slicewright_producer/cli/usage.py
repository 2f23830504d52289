"""The command that compares a slice's use with its promise."""

import json
from typing import Annotated

import typer

from slicewright.model.usage import Usage
from slicewright_producer.cli.common import DEFAULT_URL, AsJson, Token, Url, connect, example, print_json

app = typer.Typer()


@app.command(epilog=example("usage stadium"))
def usage(
    slice_id: Annotated[str, typer.Argument(metavar="ID", help="The slice's id.")],
    as_json: AsJson = False,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Show how often a slice's demand exceeded what was booked, and what size would suit it."""
    with connect(url, token) as client:
        found = client.usage(slice_id)
    print_json(found.document()) if as_json else print_usage(found)


def print_usage(found: Usage) -> None:
    if found.off_plan:
        print(f"{found.id}: its packets are off the planned way, so its use now is not known and not guaranteed.")
        if not found.samples:
            return
    if not found.samples:
        print(f"{found.id}: no samples of its use yet; `slicewright telemetry send` takes them.")
        return
    allowed = 100 * (1 - found.promised_probability)
    print(f"{'Before that' if found.off_plan else found.id}: {'at risk' if found.at_risk else 'not at risk'}")
    print(f"Demand exceeded supply in {found.exceed_rate:.2%} of {found.samples:,} samples; {allowed:.4g}% is allowed.")
    if found.recent_samples != found.samples:
        print(f"The verdict rests on the last {found.recent_samples:,}, with {found.recent_exceed_rate:.2%}.")
    for site in found.sites or ():
        if site.exceed_rate > 1 - found.promised_probability or site.at_risk:
            notes = ", at risk" * site.at_risk + ", not served" * (not site.served)
            print(f"Site {site.node}: short in {site.exceed_rate:.2%} of {site.samples:,} samples{notes}.")
    if found.suggestion:
        print(f"Suggested resize: {json.dumps(found.suggestion)}")
