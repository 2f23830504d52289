"""The manual's commands work as written, and its links and tables are complete."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from slicewright.settings import Settings
from slicewright_producer.cli.main import app
from tests.servers import free_port
from tests.support import EXAMPLES, ROOT, clean_environment

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def follow(pages, folder):
    """Run the pages' code blocks in order, on a free port. Returns what they printed."""
    port, printed = str(free_port()), ""
    env = clean_environment(SLICEWRIGHT_PORT=port, SLICEWRIGHT_URL=f"http://127.0.0.1:{port}")
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    shutil.copytree(EXAMPLES, folder / "examples")
    text = "".join((ROOT / page).read_text() for page in pages).replace(":8000", f":{port}")
    with ExitStack() as stack:
        for language, block in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
            code = re.sub(r"(?m)^(make |\. \.venv/).*$", "", block).replace("\nslicewright up", "\nexec slicewright up")
            command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, env=env, stdout=-1, text=True))
            if "slicewright up" in code:
                stack.callback(process.terminate)
                assert any("is ready" in line for line in process.stdout), code
            else:
                printed += process.stdout.read()
                assert process.wait() == 0, code
    return printed


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_readme_and_the_api_page(tmp_path):
    printed = follow(["README.md", "docs/api.md"], tmp_path)
    story = r"48 of 48 sites.*mvno: accepted.*47 of 48 sites.*healed.*48 of 48 sites.*mvno is released"
    story += r".*cup-final: accepted.*bank-line: accepted.*fair-\w+ is released"
    assert re.search(rf'(?s){story}.*"status":"accepted".*accepted \d.*\d+ copies\n9 nodes\naccepted\nTrue', printed), (
        printed
    )


def test_the_quickstart(tmp_path):
    printed = follow(["docs/quickstart.md"], tmp_path)
    assert re.search(r"(?s)city: accepted.*match: accepted.*freight: accepted", printed), printed
    assert re.search(r"(?s)Refused.*Offer.*dry run.*slice\.accepted.*slice\.resized.*slice\.released", printed), printed


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_standards_page(tmp_path):
    printed = follow(["docs/standards.md"], tmp_path)
    assert re.search(r'(?s)"sliceId".*"RESERVED".*"FEASIBLE".*\["profile.jitter"\]', printed), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_every_setting_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in Settings.model_fields if f"{name.upper()}`" not in manual] == []


def test_help_lists_every_command_and_keeps_research_apart():
    commands = get_command(app).commands
    usual, research = CliRunner().invoke(app, ["--help"]).output.split("\nResearch:\n")
    assert sorted(re.findall(r"(?m)^  ([a-z-]+)  ", usual)) == sorted(
        {*commands, "--version", "--help"} - {"reproduce"}
    )
    assert research.split()[0] == "reproduce"
    flags = {"--engine", "--sizing", "--ignore-background", "--strategy", "--order", "--estimator"}
    for name, command in commands.items():
        usual, _, research = CliRunner().invoke(app, [name, "--help"]).output.partition("\nResearch options:\n")
        own = {flag for each in command.params for flag in each.opts}
        assert set(re.findall(r"(?m)^  (--[a-z-]+) ", research.split("Example:")[0])) == own & flags, name
        assert not flags & set(re.findall(r"(?m)^  (--[a-z-]+) ", usual)), name
