"""The manual's commands work as written, and its links and tables are complete."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from slicewright.settings import Settings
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
    story += r".*fair-\w+ is released"
    assert re.search(rf'(?s){story}.*"status":"accepted".*accepted \d', printed), printed


def test_the_quickstart(tmp_path):
    printed = follow(["docs/quickstart.md"], tmp_path)
    assert re.search(r"(?s)Refused.*Offer.*dry run.*slice\.accepted.*slice\.resized.*slice\.released", printed), printed


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_standards_page(tmp_path):
    printed = follow(["docs/standards.md"], tmp_path)
    assert re.search(r'(?s)"sliceId".*"RESERVED".*"FEASIBLE".*\["profile.jitter"\]', printed), printed


def test_the_python_page(tmp_path):
    printed = follow(["docs/python.md"], tmp_path)
    assert re.search(r"(?s)accepted.*\d+ copies.*users\.mean: .*9 nodes.*accepted.*True", printed), printed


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
