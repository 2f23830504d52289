"""The list of commands in `--help`, by what one comes to do."""

from typing import Any

from typer.core import TyperGroup

SECTIONS = {
    "Run the service": "demo up api worker",
    "Ask for slices": "submit quote resize confirm release slices show history usage watch",
    "Look after the network": "topology resources holders calendar load relieve telemetry",
    "Set terms": "templates tenants billing",
    "Put plans into effect": "webhooks agent shaping agent-demo manifests",
    "Plan without a service": "plan simulate fit backtest validate schema reproduce",
    "Check and back up": "audit export restore",
}


class Sections(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in SECTIONS.items():
            commands = [(name, self.commands[name]) for name in names.split() if name in self.commands]
            with formatter.section(title):
                # Whole first sentences, which wrap, say more than lines cut short.
                formatter.write_dl([(name.ljust(width), each.get_short_help_str(200)) for name, each in commands])
