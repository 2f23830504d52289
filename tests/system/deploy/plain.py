"""Runs the compose file's services as plain processes, with its paths, hosts and ports moved to this machine."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import yaml

from tests.servers import eventually, free_port
from tests.support import ROOT, clean_environment

_ENTRYPOINTS = {"redis": [], "prometheus": ["prometheus"]}  # What their images supply.


def compose_file():
    """As Compose itself reads it."""
    done = subprocess.run(["docker-compose", "config"], cwd=ROOT, capture_output=True, text=True, check=True)
    return yaml.safe_load(done.stdout)


class PlainStack(ExitStack):
    def __init__(self, folder, workers=2):
        super().__init__()
        self.folder, self.services = folder, compose_file()["services"]
        self.ports = {port: free_port() for port in ("6379", "8000", "9090")}
        self.worker_ports = [free_port() for _ in range(workers)]
        subprocess.run([ROOT / "deploy/make-secrets", folder / "all-secrets"], check=True, capture_output=True)

    def start(self, name, worker=0):
        """Returns the service's folder once its own health check passes."""
        service, home = self.services[name], self.folder / f"{name}-{worker}"
        home.mkdir()

        def local(text):
            ports = self.ports | {"9101": self.worker_ports[worker]}
            text = re.sub(r"\b(redis|api):(?=\d)", "127.0.0.1:", str(text)).replace("0.0.0.0", "127.0.0.1")
            text = re.sub(r"\b(6379|8000|9090|9101)\b", lambda port: str(ports[port[0]]), text)
            return re.sub(r"/run/secrets|/etc/prometheus|(?<![\w/])/(data|prometheus)$", str(home), text)

        for secret in service["secrets"]:  # A service sees only the secrets that it is granted.
            (home / secret["source"]).write_text(local((self.folder / "all-secrets" / secret["source"]).read_text()))
        if name == "prometheus":
            self._configure_prometheus(home, local)
        env = clean_environment(**{key: local(value) for key, value in service.get("environment", {}).items()})
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
        entrypoint = service.get("entrypoint", _ENTRYPOINTS.get(name, ["slicewright"]))
        command = [local(word).replace("$$", "$") for word in (*entrypoint, *service["command"])]
        log = self.enter_context((home / "log").open("w"))
        process = self.enter_context(subprocess.Popen(command, env=env, cwd=home, stdout=log, stderr=log))
        self.callback(process.terminate)
        if "healthcheck" in service:
            form, *probe = (local(word).replace("$$", "$") for word in service["healthcheck"]["test"])

            def healthy():
                assert process.poll() is None, (home / "log").read_text()
                return not subprocess.run(probe, shell=form == "CMD-SHELL", env=env, capture_output=True).returncode

            eventually(healthy, 90, every=0.3)
        return home

    def _configure_prometheus(self, home, local):
        shutil.copy(ROOT / "deploy/prometheus/alerts.yml", home)
        config = yaml.safe_load(local((ROOT / "deploy/prometheus/prometheus.yml").read_text()))
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        (job,) = config["scrape_configs"]
        assert job.pop("dns_sd_configs")[0]["port"] == self.worker_ports[0]
        job["static_configs"].append({"targets": [f"127.0.0.1:{port}" for port in self.worker_ports]})
        (home / "prometheus.yml").write_text(yaml.safe_dump(config))
