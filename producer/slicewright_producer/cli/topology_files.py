"""Importing, generating and validating files."""

import typer

from slicewright_producer.cli.common import example

app = typer.Typer()
topology = typer.Typer(
    help="Show, change, import or generate the network.", epilog=example("topology show"), no_args_is_help=True
)
app.add_typer(topology, name="topology")
