"""A real Kubernetes control plane on loopback. No container runs: a thread reports as the kubelets would."""

import json
import os
import secrets
import shutil
import ssl
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import yaml

from tests.servers import eventually, free_port
from tests.support import ROOT

_SEARCHED = f"{Path(sys.prefix, 'control-plane', 'bin')}{os.pathsep}{os.environ['PATH']}"
PROGRAMS = {
    name: shutil.which(name, path=_SEARCHED)
    for name in ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "openssl")
}
_PLURALS = {"ValidatingAdmissionPolicy": "validatingadmissionpolicies"}
_STRICT = {
    "apiVersion": "apiserver.config.k8s.io/v1",
    "kind": "AdmissionConfiguration",
    "plugins": [
        {
            "name": "PodSecurity",
            "configuration": {
                "apiVersion": "pod-security.admission.config.k8s.io/v1",
                "kind": "PodSecurityConfiguration",
                "defaults": {"enforce": "restricted"},
            },
        }
    ],
}


def path_of(each):
    version, kind, metadata = each["apiVersion"], each["kind"], each["metadata"]
    within = f"/namespaces/{metadata['namespace']}" if "namespace" in metadata else ""
    plural = _PLURALS.get(kind, f"{kind.lower()}s")
    return f"/{'apis' if '/' in version else 'api'}/{version}{within}/{plural}/{metadata['name']}"


class ControlPlane:
    """It enforces Pod Security's `restricted` level. `kubeconfig` has the shipped role, and `admin` may do anything."""

    def __init__(self, folder):
        self.folder, self.dead = folder, set()  # The nodes whose kubelet is silent.
        self._port, self._token = free_port(), secrets.token_hex(16)
        self._url, self._authority = f"https://127.0.0.1:{self._port}", folder / "apiserver.crt"
        self._stack, self._ended = ExitStack(), threading.Event()

    def __enter__(self):
        with ExitStack() as self._stack:
            self._start()
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _start(self):
        key, self._store = self.folder / "accounts.key", f"http://127.0.0.1:{free_port()}"
        subprocess.run([PROGRAMS["openssl"], "genrsa", "-out", key, "2048"], check=True, capture_output=True)
        (self.folder / "tokens").write_text(f"{self._token},tester,tester,system:masters\n")
        (self.folder / "admission").write_text(json.dumps(_STRICT))
        peers = f"http://127.0.0.1:{free_port()}"
        urls = {"listen_client_urls": self._store, "advertise_client_urls": self._store, "listen_peer_urls": peers}
        self._run("etcd", data_dir="store", unsafe_no_fsync="true", **urls)
        self._start_api()
        trusted = ssl.create_default_context(cafile=self._authority)
        headers = {"Authorization": f"Bearer {self._token}"}
        self.admin = self._stack.enter_context(
            httpx.Client(base_url=self._url, verify=trusted, headers=headers, timeout=60, trust_env=False)
        )
        eventually(self._ready, 120)
        common = {"kubeconfig": self.config("admin", self._token), "secure_port": 0, "leader_elect": "false"}
        controllers = "namespace,serviceaccount,resourcequota,garbagecollector,deployment,replicaset"
        self._run("kube-controller-manager", controllers=controllers, **common)
        self._run("kube-scheduler", **common)
        for each in yaml.safe_load_all((ROOT / "deploy/kubernetes/role.yaml").read_text()):
            self.apply(each)
        issued = self.admin.post("/api/v1/namespaces/slicewright/serviceaccounts/controller/token", json={"spec": {}})
        self.kubeconfig = self.config("controller", issued.raise_for_status().json()["status"]["token"])
        eventually(lambda: self.get("/api/v1/namespaces/default/serviceaccounts/default"), 120)
        kubelets = threading.Thread(target=self._report)
        kubelets.start()
        self._stack.callback(kubelets.join)
        self._stack.callback(self._ended.set)

    def _start_api(self):
        self._api = self._run(
            "kube-apiserver",
            etcd_servers=self._store,
            secure_port=self._port,
            bind_address="127.0.0.1",
            advertise_address="127.0.0.1",
            endpoint_reconciler_type="none",
            cert_dir=".",
            token_auth_file="tokens",
            authorization_mode="RBAC",
            admission_control_config_file="admission",
            disable_admission_plugins="TaintNodesByCondition",
            service_account_issuer=self._url,
            service_account_key_file="accounts.key",
            service_account_signing_key_file="accounts.key",
        )
        eventually(lambda: (self.folder / "apiserver.key").exists(), 120)

    def _run(self, program, **flags):
        command = [PROGRAMS[program], *(f"--{name.replace('_', '-')}={value}" for name, value in flags.items())]
        with (self.folder / f"{program}.log").open("a") as log:
            process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log, env={})
        self._stack.callback(process.wait)
        self._stack.callback(process.kill)
        return process

    def _ready(self):
        with suppress(httpx.TransportError):
            return self.admin.get("/readyz").is_success

    @contextmanager
    def away(self):
        self._api.kill()
        self._api.wait()
        try:
            yield
        finally:
            self._start_api()
            eventually(self._ready, 120)

    def config(self, name, token):
        document = {
            "apiVersion": "v1",
            "kind": "Config",
            "current-context": name,
            "contexts": [{"name": name, "context": {"cluster": "test", "user": name}}],
            "users": [{"name": name, "user": {"token": token}}],
            "clusters": [{"name": "test", "cluster": {"server": self._url, "certificate-authority": "apiserver.crt"}}],
        }
        (path := self.folder / f"{name}.yaml").write_text(yaml.safe_dump(document))
        return path

    def get(self, path):
        answer = self.admin.get(path)
        return None if answer.status_code == 404 else answer.raise_for_status().json()

    def apply(self, each):
        how = {"params": {"fieldManager": "test", "force": True}, "content": json.dumps(each)}
        answer = self.admin.patch(path_of(each), headers={"Content-Type": "application/apply-patch+yaml"}, **how)
        assert answer.is_success, answer.text
        return answer.json()

    def edit(self, path, **fields):
        return self.admin.patch(path, json=fields, headers={"Content-Type": "application/merge-patch+json"})

    def add_node(self, name, cpu):
        """Its hostname is not its name."""
        metadata = {"name": name, "labels": {"kubernetes.io/hostname": f"host-{name}"}}
        node = {"metadata": metadata, "status": {"allocatable": {"cpu": str(cpu), "memory": "64Gi", "pods": "110"}}}
        self.admin.post("/api/v1/nodes", json=node).raise_for_status()

    def _report(self):
        running = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}
        while not self._ended.wait(0.2):
            with suppress(httpx.HTTPError):
                for pod in self.get("/api/v1/pods")["items"]:
                    path = path_of(pod | {"apiVersion": "v1", "kind": "Pod"})
                    if pod["spec"].get("nodeName") in (None, *self.dead):
                        continue
                    if "deletionTimestamp" in pod["metadata"]:
                        self.admin.delete(path, params={"gracePeriodSeconds": 0})
                    elif pod["status"]["phase"] == "Pending":
                        self.edit(f"{path}/status", status=running)
