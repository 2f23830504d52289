"""What the controller makes of its kubeconfig."""

import json
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from slicewright.model.errors import InputError, UnavailableError
from slicewright_producer.kubernetes.cluster import Cluster
from tests.servers import free_port

NOWHERE = {"server": "http://127.0.0.1:1"}
PLUGIN = {"apiVersion": "client.authentication.k8s.io/v1", "command": "./plugin", "interactiveMode": "Never"}


def kubeconfig(cluster, context=None, user=None, **fields):
    document = {
        "current-context": "c",
        "contexts": [{"name": "c", "context": context or {"cluster": "c", "user": "u"}}],
        "clusters": [{"name": "c", "cluster": cluster}],
        "users": [{"name": "u", "user": user or {"token": "secret"}}],
    }
    return json.dumps(document | fields)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is not a kubeconfig"),
        ("[1]", "is not a kubeconfig"),
        ("token: [secret", "is not valid YAML"),
        (b"\xff\x00\x01", "is not valid YAML"),
        ("a: b", "'clusters' is missing"),
        (kubeconfig({}), "'server' is missing"),
        (kubeconfig({"server": ""}), "expected a URL"),
        (kubeconfig({"server": 1}), "server"),
        (kubeconfig({}, {"cluster": "c"}), "names no user"),
        (kubeconfig({}, **{"current-context": None}), "No current context"),
        (kubeconfig({"server": "https://127.0.0.1:1", "certificate-authority": "gone"}), "a certificate or key"),
        (kubeconfig(NOWHERE | {"proxy-url": "socks5://me:secret@127.0.0.1:1"}), "proxy-url: .*SOCKS"),
        (kubeconfig(NOWHERE | {"tls-server-name": 1}), "tls-server-name: expected"),
        (kubeconfig(NOWHERE, user={"token": "secret", "as": "other"}), "as: is not supported"),
        (kubeconfig(NOWHERE, user={"auth-provider": {"name": "oidc"}}), "auth-provider: is not supported"),
        (kubeconfig(NOWHERE, user={"exec": PLUGIN | {"apiVersion": "v2"}}), "exec.apiVersion: expected"),
        (kubeconfig(NOWHERE, user={"exec": PLUGIN | {"interactiveMode": "Always"}}), "no terminal"),
        (kubeconfig(NOWHERE, user={"exec": PLUGIN | {"installHint": "Get it."}}), "not installed. Get it."),
    ],
    ids=range(18),
)
def test_a_bad_kubeconfig_is_named_and_no_other_cluster_is_taken(save, text, message):
    with pytest.raises(InputError, match=f"config.yaml: .*{message}") as raised:
        Cluster(save("config.yaml", text))
    assert "secret" not in str(raised.value)


def test_a_cluster_that_is_away_is_named(save):
    cluster = Cluster(save("config.yaml", kubeconfig({"server": (url := f"http://127.0.0.1:{free_port()}")})))
    with pytest.raises(UnavailableError, match=f"cannot reach {url}"):
        cluster.namespace("a")
    cluster.close()


@pytest.fixture
def server():
    """It takes one token, and keeps the paths that it is asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            made.paths.append(self.path)
            self.send_response(200 if self.headers["Authorization"] == f"Bearer {made.token}" else 401)
            self.end_headers()
            self.wfile.write(b"{}")

    with HTTPServer(("127.0.0.1", 0), Handler) as made:
        made.paths, made.token, made.url = [], "secret", f"http://127.0.0.1:{made.server_port}"
        threading.Thread(target=made.serve_forever, args=[0.01]).start()
        yield made
        made.shutdown()


def test_calls_go_by_the_proxy_and_a_token_file_is_beside_the_kubeconfig(save, server):
    save("token", "secret\n")
    text = kubeconfig(NOWHERE | {"proxy-url": server.url}, user={"tokenFile": "token"})
    with closing(Cluster(save("config.yaml", text))) as cluster:
        assert cluster.namespace("a")
    assert server.paths == ["http://127.0.0.1:1/api/v1/namespaces/a"]


def with_plugin(save, server, script, **fields):
    save("plugin", f"#!/bin/sh\n{script}\n").chmod(0o700)
    return closing(Cluster(save("config.yaml", kubeconfig({"server": server.url}, user={"exec": PLUGIN | fields}))))


@pytest.mark.parametrize("version", ["v1", "v1beta1"])
def test_a_plugin_is_told_of_the_cluster_and_asked_again_when_its_token_expires(save, server, monkeypatch, version):
    monkeypatch.setenv("SLICEWRIGHT_TOKEN", "ours")
    told, version = save("told", ""), f"client.authentication.k8s.io/{version}"
    script = 'echo "$KUBERNETES_EXEC_INFO$SLICEWRIGHT_TOKEN" >> "$TOLD"; cat "$1"'
    fields = {"args": [str(save("answer", ""))], "env": [{"name": "TOLD", "value": str(told)}]}
    with with_plugin(save, server, script, apiVersion=version, provideClusterInfo=True, **fields) as cluster:
        for server.token in ("one", "one", "two"):
            save("answer", json.dumps({"status": {"token": server.token}}))
            assert cluster.namespace("a")
    spec = {"interactive": False, "cluster": {"server": server.url}}
    given = {"apiVersion": version, "kind": "ExecCredential", "spec": spec}
    assert list(map(json.loads, told.read_text().splitlines())) == [given] * 2


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo log in first >&2; exit 3", "ended with 3: log in first"),
        ("echo secret", "gave no token"),
        ("""echo '{"status": {"clientKeyData": "secret"}}'""", "a certificate will not do"),
        ("exec sleep 5", "did not finish"),
    ],
)
def test_a_plugin_that_fails_is_named(save, server, monkeypatch, script, message):
    if "sleep" in script:
        monkeypatch.setattr("slicewright_producer.kubernetes.kubeconfig._PLUGIN_SECONDS", 0.05)
    with with_plugin(save, server, script) as cluster, pytest.raises(UnavailableError, match=message) as raised:
        cluster.namespace("a")
    assert "'./plugin'" in str(raised.value) and "secret" not in str(raised.value)
