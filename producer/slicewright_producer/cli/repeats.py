"""An option that is given twice adds up, or is an error. The parser alone would keep the last in silence."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup


class Strict(TyperGroup):
    """The root of the command line, which checks the words of whichever command is called."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _refuse_repeats(self, ctx, args)
        return super().parse_args(ctx, args)


def _refuse_repeats(command: Any, ctx: Any, words: list[str]) -> None:
    _, rest, used = command.make_parser(ctx).parse_args(list(words))
    for option, times in Counter(used).items():
        # A switch loses nothing by being repeated, unless it has an opposite.
        if times > 1 and not option.multiple and (not option.is_flag or option.secondary_opts):
            ctx.fail(f"{' / '.join(option.opts + option.secondary_opts)} is given {times} times; give it once.")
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
