"""A service with TLS, a tokens file that changes, and another application's variables in its environment."""

import socket
import ssl
import subprocess

import httpx
import pytest

from slicewright.client import Client
from slicewright.model import limits
from slicewright.model.errors import InputError, UnavailableError
from slicewright.settings import Settings
from slicewright_producer.listening import check_tls
from tests.servers import eventually, free_port
from tests.service_support import Service
from tests.support import run_cli

ADMIN, OLD, NEW = (f"{name}-secret-0123456789" for name in ("admin", "old", "new"))
FOREIGN = {
    "CELERY_RESULT_BACKEND": "nonsense://",
    "CELERY_BROKER_URL": "nonsense://",
    "CELERY_BROKER_READ_URL": "nonsense://",
    "CELERY_BROKER_WRITE_URL": "nonsense://",
    "CELERY_CONFIG_MODULE": "no_such_module",
    "CELERY_LOADER": "no_such_module:Loader",
    "CELERY_CUSTOM_WORKER_POOL": "no_such_module:Pool",
    "CELERY_WORKER_REVOKES_MAX": "many",
    "DJANGO_SETTINGS_MODULE": "no_such_module",
    "FORKED_BY_MULTIPROCESSING": "1",
}


def tokens(*readers):
    return f"- {{token: {ADMIN}, role: admin}}\n" + "".join(f"- {{token: {t}, role: read}}\n" for t in readers)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edge")
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    for options in (
        "-subj /CN=ca -keyout ca.key -out ca.pem -addext keyUsage=keyCertSign",
        "-subj /CN=api -keyout api.key -out api.pem -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1"
        " -addext basicConstraints=CA:FALSE",
    ):
        subprocess.run(f"{new} {options}".split(), cwd=folder, check=True, capture_output=True)
    (folder / "tokens.yaml").write_text(tokens(OLD))
    return folder


@pytest.fixture(scope="module")
def service(folder):
    flags = "--tls-cert", folder / "api.pem", "--tls-key", folder / "api.key", "--tokens-file", folder / "tokens.yaml"
    with Service(folder, *flags, env=FOREIGN | {"SLICEWRIGHT_METRICS_PORT": str(free_port())}) as service:
        service.url = service.url.replace("http:", "https:")
        service.trust = ssl.create_default_context(cafile=folder / "ca.pem")
        with httpx.Client(
            base_url=service.url, verify=service.trust, headers=bearer(ADMIN), timeout=30
        ) as service.https:
            yield service


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def test_a_client_that_trusts_the_ca_gets_a_decision_whatever_celery_variables_are_set(service, folder):
    with Client(service.url, token=ADMIN, ca=folder / "ca.pem") as client:
        assert client.submit({"id": "a", "template": "hd-video"}, wait=30).status == "accepted"
    env = {"SLICEWRIGHT_URL": service.url, "SLICEWRIGHT_TOKEN": ADMIN, "SLICEWRIGHT_CA_FILE": str(folder / "ca.pem")}
    assert run_cli("audit", env=env).returncode == 0
    assert [entry for entry in service.log() if entry["level"] in ("warning", "error")] == []
    with Client(service.url, token=ADMIN) as client, pytest.raises(UnavailableError, match="SLICEWRIGHT_CA_FILE"):
        client.get("a")
    with pytest.raises(InputError, match="holds no certificate"):
        Client(service.url, ca=folder / "tokens.yaml")


@pytest.mark.parametrize(
    ("cert", "key", "message"),
    [
        (None, "api.key", "needs --tls-cert"),
        ("api.pem", "absent.key", "absent.key: cannot be read"),
        ("api.pem", "ca.key", "ca.key: is not the key"),
        ("api.pem", None, "expected a PEM certificate"),
    ],
)
def test_unusable_tls_files_are_named(folder, cert, key, message):
    with pytest.raises(InputError, match=message):
        check_tls(Settings(tls_cert=cert and folder / cert, tls_key=key and folder / key))


def test_tokens_follow_their_file_and_outlast_a_broken_one(service, folder):
    urls = (f"{service.url}/metrics", f"http://127.0.0.1:{service.env['SLICEWRIGHT_METRICS_PORT']}/metrics")

    def statuses(token):
        return {service.https.get(url, headers=bearer(token)).status_code for url in urls}

    def failures():
        assert (statuses(NEW), statuses(OLD)) == ({200}, {401})
        return sum(entry["action"] == "tokens.reload_failed" for entry in service.log())

    assert (statuses(OLD), statuses(NEW)) == ({200}, {401})
    with service.https.stream("GET", "/v1/events", headers=bearer(OLD)) as stream:
        (folder / "next.yaml").write_text(tokens(NEW))
        (folder / "next.yaml").replace(folder / "tokens.yaml")
        assert b"keep-alive" not in stream.read()  # It ends.
    eventually(lambda: statuses(NEW) == {200})
    (folder / "tokens.yaml").write_text("")
    eventually(lambda: failures() == 2)
    (folder / "tokens.yaml").unlink()
    eventually(lambda: failures() == 4)
    assert "secret-0123" not in service.log_file.read_text()


def test_bodies_are_measured_after_expansion_and_before_parsing(service):
    aliases = f"id: &a {'x' * 900}\nfunctions: [{'*a,' * 2000}]"
    for path, media, body in (("slices", "yaml", aliases), ("batches", "json", f"[{'0,' * limits.BODY_VALUES}0]")):
        answer = service.https.post(f"/v1/{path}", content=body, headers={"Content-Type": f"application/{media}"})
        assert (answer.status_code, answer.json()["code"]) == (422, "limit_exceeded")


def test_endless_headers_are_cut_off(service):
    assert service.https.get("/healthz", headers={"X-Long": "x" * 60_000}).status_code == 200
    address = ("127.0.0.1", httpx.URL(service.url).port)
    with service.trust.wrap_socket(socket.create_connection(address, 30), server_hostname=address[0]) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nX-Long: ".ljust(limits.HEADER_BYTES, b"x"))
        assert connection.recv(100).startswith(b"HTTP/1.1 431")
