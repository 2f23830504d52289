"""Makes a client from a kubeconfig. It adds what lightkube would ignore, or refuses it."""

import base64
import json
import os
import shutil
import subprocess
from collections.abc import Generator
from pathlib import Path
from typing import Any

import httpx2
import lightkube
import yaml
from lightkube.config.client_adapter import verify_cluster
from lightkube.config.models import UserExec

from slicewright.model.errors import InputError, UnavailableError

_PLUGIN_VERSIONS = ("client.authentication.k8s.io/v1", "client.authentication.k8s.io/v1beta1")
_PLUGIN_SECONDS = 60
_TOLD_TO_PLUGINS = ("server", "tls-server-name", "insecure-skip-tls-verify", "certificate-authority-data", "proxy-url")
_UNSUPPORTED = ("as", "as-uid", "as-groups", "as-user-extra", "auth-provider")  # Ignoring `as` would gain rights.


def connect(kubeconfig: Path) -> tuple[lightkube.Client, str]:
    """A client and its server's URL. It uses the file's current context, and never looks for another cluster."""
    try:
        return _connect(yaml.safe_load(kubeconfig.read_bytes()), kubeconfig.absolute())
    except yaml.YAMLError:  # Its message would quote the file, which holds credentials.
        raise InputError(f"{kubeconfig}: is not valid YAML") from None
    except KeyError as error:
        raise InputError(f"{kubeconfig}: is not a complete kubeconfig: {error} is missing") from None
    except (AttributeError, TypeError):
        raise InputError(f"{kubeconfig}: is not a kubeconfig, with clusters, users and contexts") from None
    except OSError as error:
        what = "" if error.filename == str(kubeconfig) else "a certificate or key that it names: "
        raise InputError(f"{kubeconfig}: {what}{error.strerror or error}") from None
    except (lightkube.ConfigError, httpx2.InvalidURL, ValueError) as error:
        raise InputError(f"{kubeconfig}: {error}") from None


def _connect(document: Any, path: Path) -> tuple[lightkube.Client, str]:
    config = lightkube.KubeConfig.from_dict(document, fname=path).get()
    if not (config and config.user):
        raise ValueError("the current context names no user")
    cluster = {each["name"]: each["cluster"] for each in document["clusters"]}[config.context.cluster]
    user = {each["name"]: each["user"] for each in document["users"]}[config.context.user]
    if httpx2.URL(server := cluster["server"]).scheme not in ("http", "https"):  # The library defaults to localhost.
        raise ValueError("server: expected a URL such as https://cluster.example:6443")
    for field in filter(user.get, _UNSUPPORTED):
        raise ValueError(f"{field}: is not supported; give the account's own token, certificate or exec plugin")
    if not isinstance(name := cluster.get("tls-server-name") or "", str) or not name.isascii():
        raise ValueError("tls-server-name: expected a host name")
    if config.user.token_file:
        config.user.token_file = str(path.parent / config.user.token_file)
    plugin, config.user.exec = config.user.exec, None
    auth = None
    if plugin and not (config.user.token or config.user.token_file):
        auth = _Plugin(plugin, _plugin_input(user["exec"], cluster, path.parent), path.parent)
    verify = verify_cluster(config.cluster, config.user, config.abs_file)
    transport = _Transport(httpx2.Client(verify=verify, proxy=_proxy(cluster.get("proxy-url")), auth=auth), name)
    timeout = httpx2.Timeout(30, connect=5)
    return lightkube.Client(config, field_manager="slicewright", timeout=timeout, transport=transport), server


def _proxy(url: object) -> str | None:
    if url and not (isinstance(url, str) and url.startswith(("http://", "https://"))):  # It may hold a password.
        raise ValueError("proxy-url: expected an http:// or https:// URL; SOCKS is not supported")
    return str(url) if url else None


class _Transport(httpx2.BaseTransport):
    """A whole client, since lightkube takes no authentication of ours, and a bare transport ignores HTTPS_PROXY."""

    def __init__(self, client: httpx2.Client, server_name: str) -> None:
        self._client, self._extensions = client, {"sni_hostname": server_name} if server_name else {}

    def handle_request(self, request: httpx2.Request) -> httpx2.Response:
        request.extensions = {**request.extensions, **self._extensions}
        return self._client.send(request, stream=True)

    def close(self) -> None:
        self._client.close()


def _plugin_input(plugin: dict[str, Any], cluster: dict[str, Any], folder: Path) -> str:
    if plugin["apiVersion"] not in _PLUGIN_VERSIONS:
        raise ValueError(f"exec.apiVersion: expected {' or '.join(_PLUGIN_VERSIONS)}")
    if plugin.get("interactiveMode") == "Always":
        raise ValueError("exec.interactiveMode: is Always, but the controller has no terminal")
    spec: dict[str, Any] = {"interactive": False}
    if plugin.get("provideClusterInfo"):
        spec["cluster"] = told = {field: cluster[field] for field in _TOLD_TO_PLUGINS if field in cluster}
        if authority := cluster.get("certificate-authority"):
            told["certificate-authority-data"] = base64.b64encode((folder / authority).read_bytes()).decode()
        for each in cluster.get("extensions") or ():
            if each["name"] == "client.authentication.k8s.io/exec":
                told["config"] = each["extension"]
    return json.dumps({"apiVersion": plugin["apiVersion"], "kind": "ExecCredential", "spec": spec}, default=str)


class _Plugin(httpx2.Auth):
    """Runs a credential plugin for the first call, and again when the cluster refuses its token."""

    def __init__(self, plugin: UserExec, given: str, folder: Path) -> None:
        self._name = f"the credential plugin {plugin.command!r:.200}"
        if not (program := shutil.which(folder / plugin.command if os.sep in plugin.command else plugin.command)):
            raise ValueError(f"exec.command: {self._name} is not installed. {plugin.installHint or '':.300}".strip())
        self._command = [program, *(plugin.args or ())]
        self._variables = {each.name: each.value for each in plugin.env or ()} | {"KUBERNETES_EXEC_INFO": given}
        self._token: str | None = None

    def auth_flow(self, request: httpx2.Request) -> Generator[httpx2.Request, httpx2.Response, None]:
        if self._token:
            request.headers["Authorization"] = f"Bearer {self._token}"
            if (yield request).status_code != 401:
                return
        self._token = self._run()
        request.headers["Authorization"] = f"Bearer {self._token}"
        yield request

    def _run(self) -> str:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("SLICEWRIGHT_")}
        try:
            done = subprocess.run(
                self._command,
                env=environment | self._variables,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_PLUGIN_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise UnavailableError(f"{self._name} did not finish in {_PLUGIN_SECONDS} s") from None
        except OSError as error:
            raise UnavailableError(f"{self._name} cannot be run: {error.strerror}") from None
        if done.returncode:
            raise UnavailableError(f"{self._name} ended with {done.returncode}: {' '.join(done.stderr.split()):.300}")
        try:
            token = json.loads(done.stdout)["status"]["token"].strip()
        except (AttributeError, KeyError, TypeError, ValueError):
            token = ""
        if not (token and token.isascii() and token.isprintable()):  # Or the library's error would quote it.
            raise UnavailableError(f"{self._name} gave no token; a certificate will not do", status=401)
        return str(token)
