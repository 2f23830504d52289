"""No option of any command loses a value in silence."""

import pytest
from typer.testing import CliRunner

from slicewright_producer.cli.main import app
from tests.producer.cli.test_help import COMMANDS
from tests.support import run_cli


def twice(option):
    if option.is_flag:
        return [option.opts[0], *option.secondary_opts]
    return [option.opts[0], *["1"] * option.nargs, option.opts[-1], *["2"] * option.nargs]


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_a_repeated_option_adds_up_or_is_an_error(path):
    root, command = COMMANDS[()], COMMANDS[path]
    for option in (each for each in command.params if each.param_type_name == "option"):
        if option.multiple:
            given, _, _ = command.make_parser(command.context_class(command)).parse_args(twice(option))
            assert len(given[option.name]) == 2
        elif option.secondary_opts or not option.is_flag:
            with pytest.raises(Exception, match=f"{option.opts[0]}.* is given 2 times"):
                root.make_context("slicewright", [*path, *twice(option)])  # Parses, and runs nothing.


def test_the_error_is_a_usage_error_of_that_command():
    done = run_cli("topology", "generate", "--pods=1", "--pods", 2)
    assert (done.returncode, done.stdout) == (2, "")
    assert "slicewright topology generate" in done.stderr and "--pods is given 2 times" in done.stderr


def test_a_repeated_switch_and_a_value_that_looks_like_an_option_pass():
    done = CliRunner().invoke(app, ["topology", "generate", "--json", "--json", "--name", "--name"])
    assert done.exit_code == 0 and '"--name"' in done.stdout


def test_the_same_value_may_be_given_twice():
    done = CliRunner().invoke(app, ["topology", "generate", "--pods=1", "--pods", "1", "--json"])
    assert done.exit_code == 0 and '"nodes"' in done.stdout
