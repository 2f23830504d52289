"""Runs CAMARA's test scenarios as they are written, and Schemathesis against its definition, on a running service."""

import re
import subprocess
import sys
import tempfile
import uuid
from pathlib import Path

import jsonschema_rs
import yaml

sys.path.insert(0, str(Path(__file__).parent.parent))

from tests.producer.api.standards.orders import CAMARA, INLINE, TOKENS, bearer, booking
from tests.service_support import Service
from tests.support import EXAMPLES

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,response_headers_conformance,"
    "response_schema_conformance,negative_data_rejection,use_after_free,ensure_resource_availability"
)


def arranged(service, tag, operation):
    """The call that a scenario's Given steps describe."""
    service.client.put_tenant("acme", {})
    call = {"method": "POST", "url": CAMARA, "json": booking(), "headers": bearer("acme")}
    if operation != "createSlice":
        name = service.http.request(**call).json()["sliceId"]
        name = "1" if "invalid_slice_id" in tag else uuid.uuid4() if "not_found" in tag else name
        call |= {"method": operation.removesuffix("Slice"), "url": f"{CAMARA}/{name}", "json": None}
    bodies = {
        "invalid_argument": booking(unit="?"),
        "out_of_range": booking(devices=-1),
        "area_not_support": booking(latitude=0),
        "resource_insufficient": booking(unit="Tbps"),
    }
    call["json"] = next((body for sign, body in bodies.items() if sign in tag), call["json"])
    if "quota_exceeded" in tag:
        service.client.put_tenant("acme", {"quota": {"slices": 0}})
    if "too_many_requests" in tag:
        service.client.put_tenant("acme", {"requests_per_second": 0.5})
        service.http.get(f"{CAMARA}/{uuid.uuid4()}", headers=bearer("acme"))
    token = {"Authorization": ""} if "missing_auth" in tag else bearer("telemetry" if "scope" in tag else "acme")
    return call | {"headers": token | {"x-correlator": str(uuid.uuid4())}}


def holds(step, answer, definition):
    if found := re.fullmatch(r"the response status code is (\d+)", step):
        return answer.status_code == int(found[1])
    if found := re.fullmatch(r'the response header "(.+?)" (?:is "(.+)"|has same value .*)', step):
        return answer.headers.get(found[1]) == (found[2] or answer.request.headers[found[1]])
    if found := re.fullmatch(r'the response property "(?:\$\.)?(\w+)" (?:is "(.+)"|is (\d+)|.*(string|text).*)', step):
        value = answer.json().get(found[1])
        return bool(value and isinstance(value, str)) if found[4] else value == (found[2] or int(found[3]))
    if found := re.fullmatch(r'the response body complies with the OAS schema at "(.+)"', step):
        schema = {"$ref": f"#{found[1]}", "components": definition["components"]}
        return jsonschema_rs.Draft4Validator(schema).is_valid(answer.json())
    return step.startswith("the configuration information") and booking().items() <= answer.json().items()


def scenarios(service, folder):
    definition, passed = yaml.safe_load((folder / "network-slice-booking.yaml").read_text()), 0
    for feature in sorted(folder.glob("*.feature")):
        for scenario in re.split(r"(?m)^\s*@", feature.read_text())[1:]:
            tag = scenario.split()[0]
            if "out_of_range" in tag and feature.stem != "createSlice":
                continue  # These calls have no parameter with a range.
            answer = service.http.request(**arranged(service, tag, feature.stem))
            steps = re.findall(r"(?m)^\s*(?:Then|And) (.*?)\s*$", scenario[scenario.index("Then ") :])
            failed = [step for step in steps if not holds(step, answer, definition)]
            passed += not failed
            for step in failed:
                print(f"camara, {tag}: not true: {step}; got {answer.status_code} {answer.text}")
    service.client.put_tenant("acme", {})
    print(f"camara: {passed} scenarios passed")
    return passed >= 21


def main(reference):
    folder, env = reference / "standards" / "camara", {"SLICEWRIGHT_TOKENS": INLINE}
    with (
        tempfile.TemporaryDirectory() as scratch,
        Service(scratch, "--workers", 1, topology=EXAMPLES / "lyon.yaml", env=env, token=TOKENS["admin"]) as service,
    ):
        passed = scenarios(service, folder)
        # No sink is allowed here, so none of the generated ones is looked up or called.
        command = [Path(sys.executable).with_name("schemathesis"), "run", folder / "network-slice-booking.yaml"]
        command += ["--url", service.url + CAMARA.removesuffix("/slices"), "--checks", CHECKS, "--seed", "1"]
        command += ["--header", f"Authorization: Bearer {TOKENS['acme']}", "--max-examples", "20", "--no-color"]
        done = subprocess.run(command, cwd=scratch, capture_output=True, text=True, check=False)
        print(done.stdout + done.stderr if done.returncode else "camara: Schemathesis found nothing")
        return not (passed and done.returncode == 0 and service.client.audit().ok)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
