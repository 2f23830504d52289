"""Planning without a service."""

import typer

app = typer.Typer()
