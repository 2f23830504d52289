"""Helpers that any test may use."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
COMMAND = [sys.executable, "-m", "slicewright_producer"]


def clean_environment(**extra):
    return {name: value for name, value in os.environ.items() if not name.startswith("SLICEWRIGHT_")} | extra


def run_cli(*arguments, env=None, **options):
    """Run `slicewright` as a user would. No run may end in a traceback."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, env=clean_environment(**env or {}), **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done
