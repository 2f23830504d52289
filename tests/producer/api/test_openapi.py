"""Generated requests against our own OpenAPI document."""

import subprocess
import sys
from pathlib import Path

from tests.service_support import Service

# Waiting and following are switched off, or one generated request could take ten minutes.
CONFIG = """
hooks = "hooks"
[parameters]
"query.wait" = 1
"query.follow" = false
"""
HOOKS = """
import schemathesis
schemathesis.serializer.alias("application/x-protobuf", "application/octet-stream")
"""
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_no_generated_request_gets_a_server_error_or_an_undocumented_answer(tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    (tmp_path / "hooks.py").write_text(HOOKS)
    with Service(tmp_path, "--workers", 1) as service:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
        options = ["--checks", CHECKS, "--phases", "examples,fuzzing", "--max-examples", "10", "--seed", "1"]
        done = subprocess.run([*command, *options, "--no-color"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
        assert not [entry for entry in service.log() if entry["action"] in ("api.crashed", "job.crashed")]
        assert service.client.audit().ok
