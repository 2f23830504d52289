"""Internal. Keeps the options that serve research apart from an operator's in `--help`."""

from copy import copy
from typing import Any

from typer.core import TyperCommand

_RESEARCH = {"--engine", "--sizing", "--ignore-background", "--strategy", "--order", "--estimator"}


class WithResearch(TyperCommand):
    """Typer draws help panels only with Rich, and our help is plain text."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        research = [each for each in self.params if _RESEARCH.intersection(each.opts)]
        usual = copy(self)
        usual.params = [each for each in self.params if each not in research]
        TyperCommand.format_options(usual, ctx, formatter)
        with formatter.section("Research options"):
            formatter.write_dl([record for each in research if (record := each.get_help_record(ctx))])
