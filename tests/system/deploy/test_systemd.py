"""The units, as systemd reads them."""

import re
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")


def analyze(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, check=False)


@pytest.mark.parametrize("part", ["api", "worker", "agent"])
def test_a_unit_is_valid_and_confined(tmp_path, part):
    unit = tmp_path / f"slicewright-{part}.service"
    text = (ROOT / "deploy/systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/slicewright", sys.prefix))
    verified = analyze("verify", unit)
    assert verified.returncode == 0 and unit.name not in verified.stderr, verified.stderr  # A slip is only a warning.
    scored = analyze("security", "--offline=true", "--threshold=25", unit)
    assert scored.returncode == 0, scored.stdout + scored.stderr
    assert re.search(r"(?m)^ExecStart=\S+ (\w+)", text)[1] == part
    granted = re.findall(r"(?m)^(?:AmbientCapabilities|CapabilityBoundingSet)=(.*)", text)
    assert (granted, "AF_NETLINK" in text) == ((["CAP_NET_ADMIN"] * 2, True) if part == "agent" else ([""], False))
