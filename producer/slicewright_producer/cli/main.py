"""The entry point: gathers the commands, and turns errors into messages and exit codes."""

import io
import os
import sys
from typing import Annotated, Any

import typer

from slicewright import __version__
from slicewright.model.errors import SlicewrightError
from slicewright_producer.cli import (
    agent,
    billing,
    fit,
    inspection,
    manifests,
    network,
    offline,
    reports,
    serve,
    simulate,
    slices,
    stored,
    studies,
    telemetry,
    templates,
    tenants,
    topology_files,
    usage,
    webhooks,
)
from slicewright_producer.cli.common import example, note
from slicewright_producer.cli.repeats import Strict

_SECTIONS = {
    "Run the service": "demo up api worker",
    "Sell slices": "quote submit confirm resize release",
    "Follow slices": "slices show history usage watch",
    "Set terms and send bills": "templates tenants billing",
    "Look after the network": "topology telemetry resources holders calendar load relieve",
    "Put plans into effect": "agent shaping agent-demo kubernetes manifests webhooks",
    "Plan ahead": "report plan simulate failures upgrades fit backtest",
    "Check and back up": "validate schema audit export restore",
    "Research": "reproduce",
}


class Sections(Strict):
    """Lists the commands in `--help` by task."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in _SECTIONS.items():
            commands = [(name, self.commands[name]) for name in names.split() if name in self.commands]
            with formatter.section(title):
                # Whole first sentences, which wrap, say more than lines cut short.
                formatter.write_dl([(name.ljust(width), each.get_short_help_str(200)) for name, each in commands])


app = typer.Typer(
    help="Admit network slices under uncertain demand, and book what they need.",
    epilog=example("demo"),
    cls=Sections,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for module in (
    serve,
    slices,
    usage,
    manifests,
    network,
    inspection,
    topology_files,
    templates,
    tenants,
    webhooks,
    billing,
    reports,
    telemetry,
    agent,
    offline,
    fit,
    simulate,
    studies,
    stored,
):
    app.add_typer(module.app)

_BAD_INPUT = (400, 404, 409, 413, 415, 422)


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    # One thread each: workers are the parallelism, and a fork after a threaded solve hangs.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show is no failure.
    try:
        app(prog_name="slicewright")
    except SlicewrightError as error:
        note(f"error: {error}")
        sys.exit(2 if error.status in _BAD_INPUT else 1)
    except OSError as error:
        note(f"error: {': '.join(str(part) for part in (error.filename, error.strerror or error) if part)}")
        sys.exit(1)
