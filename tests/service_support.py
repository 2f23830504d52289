"""The real service as processes, for tests and benchmarks."""

import json
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from slicewright.client import Client
from tests.servers import eventually, free_port
from tests.support import COMMAND, EXAMPLES, clean_environment, run_cli

FAT_TREE = EXAMPLES / "fat-tree-18.json"


class Service:
    """`slicewright up` on a free port, with its data and its log in `folder`. Use it as a context manager."""

    def __init__(self, folder, *options, topology=FAT_TREE, env=None, token=None):
        self.folder, self.env, self.token = Path(folder), env or {}, token
        self.data, self.log_file, port = self.folder / "data dir", self.folder / "up.log", free_port()
        self.url = f"http://127.0.0.1:{port}"
        network = ["--topology", topology] if topology else []
        self.arguments = ["up", *network, "--data-dir", self.data, "--port", port, *options]
        self.client = Client(self.url, token=token)
        self.http = httpx.Client(
            base_url=self.url, headers={"Authorization": f"Bearer {token}"} if token else {}, timeout=60
        )
        self.process = None
        self._started = []

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        try:
            self.stop()
        finally:
            for process in self._started:
                with suppress(psutil.Error):
                    process.kill()
            self.client.close()
            self.http.close()

    def start(self):
        with self.log_file.open("a") as log:
            command = [*COMMAND, *map(str, self.arguments)]
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=log, env=clean_environment(**self.env)
            )
        with self.process.stdout:
            assert b"ready" in self.process.stdout.readline(), self.log_file.read_text()
        return self

    def stop(self, how=signal.SIGTERM):
        """Returns the exit code."""
        self.children()
        self.process.send_signal(how)
        return self.process.wait(40)

    def children(self):
        """Every process below `up`. They are remembered, so that a test can leave none behind."""
        found = []
        if self.process.poll() is None:
            found = psutil.Process(self.process.pid).children(recursive=True)
        self._started += [process for process in found if process not in self._started]
        return found

    def part(self, name):
        """The running `redis`, `api` or `worker` process."""

        def find():
            pid = [e["child"] for e in self.log() if e["action"] == "up.part_started" and e["name"] == name][-1]
            return next((child for child in self.children() if child.pid == pid and alive(child)), None)

        return eventually(find)

    def redis_url(self):
        return (self.data / "redis-url").read_text()

    def log(self):
        return [json.loads(line) for line in self.log_file.read_text().split("\n")[:-1] if line.startswith("{")]

    def cli(self, *arguments, **options):
        env = {"SLICEWRIGHT_URL": self.url, "SLICEWRIGHT_TOKEN": self.token or ""}
        return run_cli(*arguments, env=env, **options)

    def metric(self, name, **labels):
        """The sum of the matching samples."""
        return sum_of(self.client.metrics(), name, **labels)


def sum_of(exposition, name, **labels):
    samples = [sample for family in text_string_to_metric_families(exposition) for sample in family.samples]
    found = [s.value for s in samples if s.name == f"slicewright_{name}" and labels.items() <= s.labels.items()]
    assert found, f"no sample of {name} {labels}"
    return sum(found)


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@contextmanager
def part(*arguments, log, env=None):
    """One `slicewright` command in the background, writing to the file `log`."""
    with Path(log).open("a") as stream:
        process = subprocess.Popen(
            [*COMMAND, *map(str, arguments)], stdout=stream, stderr=stream, env=clean_environment(**env or {})
        )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
