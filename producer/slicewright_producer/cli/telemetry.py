"""Feeding and testing background telemetry."""

import typer

app = typer.Typer()
