import re
import shlex
import subprocess
import sys

import pytest
import typer

from slicewright_producer.cli.main import app
from tests.servers import free_port
from tests.support import EXAMPLES, clean_environment, run_cli


def commands(command, path=()):
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


COMMANDS = dict(commands(typer.main.get_command(app)))


@pytest.mark.parametrize("path", COMMANDS, ids=" ".join)
def test_every_help_has_an_example_that_uses_real_options(path):
    examples = [shlex.split(line)[2:] for line in (COMMANDS[path].epilog or "").splitlines() if line]
    assert examples
    for words in examples:
        used = COMMANDS.get(tuple(words[:2])) or COMMANDS[tuple(words[:1])]
        known = {name for parameter in used.params for name in (*parameter.opts, *parameter.secondary_opts)}
        assert {word for word in words if word.startswith("--")} <= known


def test_every_command_is_in_one_section_of_the_help():
    listed = re.findall(r"(?m)^  ([a-z][a-z-]*)  ", run_cli("--help").stdout)
    assert sorted(listed) == sorted(COMMANDS[()].commands)


TALKERS = [
    ["submit", str(EXAMPLES / "stadium.yaml")],
    ["quote", str(EXAMPLES / "stadium.yaml")],
    ["topology", "apply", str(EXAMPLES / "fat-tree-18.json")],
    *map(str.split, ("slices", "show a", "release a", "resize a --users 1", "watch", "resources", "relieve", "audit")),
    *map(str.split, ("topology show", "topology drain a", "templates list", "export")),
]
RUN_ALL = f"""
import sys
from slicewright_producer.cli.main import main
for words in {TALKERS}:
    sys.argv[1:] = words
    try:
        main()
    except SystemExit as ended:
        assert ended.code == 1, words
print(sorted({{"numpy", "scipy", "pulp", "highspy", "networkx", "celery", "fastapi"}} & sys.modules.keys()))
"""


def test_commands_that_only_talk_to_the_service_load_no_numerical_stack():
    env = clean_environment(SLICEWRIGHT_URL=f"http://127.0.0.1:{free_port()}")
    done = subprocess.run([sys.executable, "-c", RUN_ALL], env=env, capture_output=True, text=True)
    assert (done.stdout, done.stderr.count("cannot reach")) == ("[]\n", len(TALKERS)), done.stderr
