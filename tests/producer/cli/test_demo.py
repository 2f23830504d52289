import signal
import subprocess

import psutil

from slicewright.documents import load_requests, load_topology
from slicewright.model.templates import parse_request
from slicewright_producer.demo.region import MVNO, region
from tests.support import COMMAND, EXAMPLES, clean_environment, run_cli


def left_behind(folder):
    """Every part inherits the demo's TMPDIR, and Valkey works inside it."""
    found = psutil.process_iter(["environ", "cwd"])
    return [p for p in found if str(folder) in f"{(p.info['environ'] or {}).get('TMPDIR')} {p.info['cwd']}"]


def test_the_demo_tells_its_story_and_leaves_nothing_behind(tmp_path):
    done = run_cli("demo", env={"TMPDIR": str(tmp_path)}, timeout=200)
    assert done.returncode == 0, done.stderr
    for shown in ("accepted", "background_protection", "released", "slicewright_acceptance_ratio 0.8"):
        assert shown in done.stdout
    told = ("mvno: accepted", "48 of 48 sites", "47 of 48 sites", "47 other cells keep", "healed", "Telemetry arrives")
    assert sorted(told, key=done.stdout.index) == list(told)
    assert done.stdout.index("commuters: at risk") < done.stdout.index("commuters is on track again")
    before, after = (float(line.split()[-2]) for line in done.stdout.splitlines() if line.startswith("Room on all"))
    assert after < before / 2
    assert "stale" not in done.stdout
    assert (left_behind(tmp_path), list(tmp_path.iterdir())) == ([], [])


def test_the_examples_are_the_demos_own():
    assert load_topology(EXAMPLES / "region.yaml") == region()
    assert load_requests(EXAMPLES / "mvno.yaml") == [parse_request(MVNO)]


def test_ctrl_c_ends_a_kept_demo_cleanly(tmp_path):
    env = clean_environment(TMPDIR=str(tmp_path))
    with subprocess.Popen([*COMMAND, "demo", "--keep"], env=env, stdout=subprocess.PIPE, text=True) as demo:
        try:
            assert any("The console is at" in line for line in demo.stdout)
            assert len(left_behind(tmp_path)) >= 4
        finally:
            demo.send_signal(signal.SIGINT)
    assert (demo.returncode, left_behind(tmp_path)) == (0, [])
