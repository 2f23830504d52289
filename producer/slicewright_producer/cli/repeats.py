"""An option that is given two values adds up, or is an error. The parser alone would keep the last in silence."""

from copy import copy
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Strict(TyperGroup):
    """The root of the command line, which checks the words of whichever command is called."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _refuse_repeats(self, ctx, args)
        return super().parse_args(ctx, args)


def _refuse_repeats(command: Any, ctx: Any, words: list[str]) -> None:
    single = [copy(each) for each in command.params if each.param_type_name == "option" and not each.multiple]
    for option in single:
        option.multiple = True  # So that the parser keeps every value.
    names, probe = {option.name for option in single}, copy(command)
    probe.params = single + [each for each in command.params if each.name not in names]
    given, rest, _ = probe.make_parser(ctx).parse_args(list(words))
    for option in single:
        if len(set(values := given.get(option.name, ()))) > 1:
            ctx.fail(f"{' / '.join(option.opts + option.secondary_opts)} is given {len(values)} times; give it once.")
    if rest and (below := getattr(command, "commands", {}).get(rest[0])):
        _refuse_repeats(below, below.context_class(below, ctx, rest[0], **below.context_settings), rest[1:])


class SeveralLinks(TyperCommand):
    """A command whose `--link A B` adds up, to a flat list of ends. Typer has no lists of pairs."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        option: Any = next(each for each in self.params if "--link" in each.opts)
        option.nargs = 2
        option.process_value = lambda _, given: (
            [end for ends in given for end in ends] if isinstance(given, list) else []
        )
