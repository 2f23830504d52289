"""The controller, under the shipped role, and `manifests`, between a real service and a real control plane."""

import json
from collections import Counter
from contextlib import closing, contextmanager, nullcontext
from datetime import UTC, datetime, timedelta

import pytest
import redis
import yaml

from slicewright.client import Client
from slicewright.model import edits
from slicewright.model.errors import UnavailableError
from slicewright_producer.kubernetes.cluster import Cluster, RefusedError
from slicewright_producer.kubernetes.loop import Controller
from slicewright_producer.manifests.objects import Choices
from tests.harness import cores, fixed, hosts, on
from tests.servers import eventually
from tests.service_support import Service, part
from tests.support import run_cli
from tests.system.kubernetes.control_plane import PROGRAMS, ControlPlane, path_of

MISSING = [name for name, path in PROGRAMS.items() if not path]
pytestmark = pytest.mark.skipif(bool(MISSING), reason=f"needs {', '.join(MISSING)}; .ci/run installs a control plane")
TOKENS = [{"token": role * 8, "role": role} for role in ("admin", "read")]
TOKENS += [{"token": "tenant" * 8, "role": "tenant", "tenant": "acme"}]
PATIENCE = 90  # Far less than the five minutes after which a quota is counted again.


class World:
    def __init__(self, plane, service):
        self.plane, self.service, self.client = plane, service, service.client
        self.env = {"SLICEWRIGHT_URL": service.url, "SLICEWRIGHT_TOKEN": "read" * 8}
        self.log = service.folder / "controller.log"

    def once(self, *options, code=0):
        done = run_cli("kubernetes", "--kubeconfig", self.plane.kubeconfig, "--once", "--json", *options, env=self.env)
        assert done.returncode == code, done.stderr
        return json.loads(done.stdout) if done.stdout else done.stderr

    @contextmanager
    def following(self):
        self.log.write_text("")
        options = "--kubeconfig", self.plane.kubeconfig, "--interval", 0.2
        with part("kubernetes", *options, log=self.log, env=self.env) as process:
            yield
        assert process.returncode == 0, self.log.read_text()

    def logged(self, text):
        eventually(lambda: text in self.log.read_text(), PATIENCE)

    def by_hand(self, name):
        """As `kubectl apply --prune` would."""
        objects = json.loads(self.service.cli("manifests", name, "--json").stdout)["items"]
        kept = [path_of(self.plane.apply(each)) for each in objects]
        for path in self.deployments(name).keys() - kept:
            self.plane.admin.delete(path)

    def submit(self, name, fields):
        plan = self.client.submit({"id": name, **fields}, wait=60)
        assert plan.status == "accepted", plan.reason
        return plan

    def drain(self, *nodes, drained=True):
        self.client.set_topology(edits.drain(self.client.topology(), list(nodes), drained=drained))

    def namespace(self, name):
        return self.plane.get(f"/api/v1/namespaces/slice-{name}")

    def deployments(self, name):
        path = f"/apis/apps/v1/namespaces/slice-{name}/deployments"
        return {f"{path}/{each['metadata']['name']}": each for each in self.plane.get(path)["items"]}

    def quota(self, name):
        return self.plane.get(f"/api/v1/namespaces/slice-{name}/resourcequotas/booked")["spec"]["hard"]

    def pods(self, name):
        return self.plane.get(f"/api/v1/namespaces/slice-{name}/pods")["items"]

    def runs(self, name, expected, having=""):
        """Waits until just so many pods run on each node."""

        def running():
            kept = [pod for pod in self.pods(name) if "deletionTimestamp" not in pod["metadata"]]
            good = [pod for pod in kept if pod["status"]["phase"] == "Running" and having in json.dumps(pod["spec"])]
            return len(good) == len(kept) and Counter(pod["spec"]["nodeName"] for pod in good) == expected

        eventually(running, PATIENCE, 0.2)


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    folder = tmp_path_factory.mktemp("service")
    with ControlPlane(tmp_path_factory.mktemp("cluster")) as plane:
        for name in "abc":
            plane.add_node(name, 8)
        (folder / "nodes.json").write_text(json.dumps(plane.get("/api/v1/nodes")))
        (folder / "links.csv").write_text("from,to,bandwidth\na,b,10\nb,c,10\nc,a,10\n")
        (folder / "tokens.json").write_text(json.dumps(TOKENS))
        imported = run_cli("topology", "import", "links.csv", "nodes.json", "-o", "network.json", cwd=folder)
        assert imported.returncode == 0, imported.stderr
        options = "--tokens-file", folder / "tokens.json", "--workers", 1
        with Service(folder, *options, topology=folder / "network.json", token="admin" * 8) as service:
            yield World(plane, service)


@pytest.fixture
def world(started):
    yield started
    started.plane.dead.clear()
    for plan in started.client.slices():
        started.client.release(plan.id)
    started.drain(*"abc", drained=False)
    for each in started.plane.get("/api/v1/namespaces")["items"]:
        if (name := each["metadata"]["name"]).startswith("slice-"):
            started.plane.admin.delete(f"/api/v1/namespaces/{name}")
            for kind in ("apis/apps/v1/%s/deployments", "apis/apps/v1/%s/replicasets", "api/v1/%s/pods"):
                started.plane.admin.delete(kind % f"namespaces/{name}", params={"gracePeriodSeconds": 0})


def sized(cpu, total, **function):
    fields = cores(total)
    return fields | {"functions": [fields["functions"][0] | {"instance": {"cpu": cpu}} | function]}


def test_a_slices_life(world):
    with world.following():
        world.submit("life", on("a", cores(3)))
        world.runs("life", {"a": 3})
        assert world.quota("life") == {"requests.cpu": "3", "pods": "3"}

        world.client.resize("life", on("a", sized(1, 3, image="upf:2")))
        world.runs("life", {"a": 3}, "upf:2")
        ((path, deployment),) = world.deployments("life").items()
        assert deployment["spec"]["strategy"]["rollingUpdate"]["maxUnavailable"] == 1

        world.plane.edit(path, spec={"replicas": 1}).raise_for_status()
        eventually(lambda: world.plane.get(path)["spec"]["replicas"] == 3)

        uid = world.namespace("life")["metadata"]["uid"]
        world.drain("a")
        world.runs("life", {})
        assert world.quota("life") == {"pods": "0"}
        world.drain("a", drained=False)
        world.runs("life", {"a": 3})
        assert world.namespace("life")["metadata"]["uid"] == uid

        world.client.release("life")
        eventually(lambda: not world.namespace("life"), PATIENCE)


@pytest.mark.parametrize("how", ["controller", "once", "manifests"])
def test_a_resize_to_smaller_instances_on_a_full_node_and_the_death_of_nodes(world, how):
    def step():
        return {"once": world.once, "manifests": lambda: world.by_hand(how)}.get(how, list)()

    with world.following() if how == "controller" else nullcontext():
        (node,) = hosts(world.submit(how, sized(4, 8)))
        step()
        world.runs(how, {node: 2})
        for total in (8, 1):
            placed = hosts(world.client.resize(how, sized(total / 8, total)))
            step()
            world.runs(how, placed, f'"cpu": "{"1" if total == 8 else "125m"}"')
        for _ in range(1 if how == "manifests" else 2):
            world.plane.dead.update(placed)
            world.drain(*placed)
            placed = hosts(world.client.get(how))
            step()
            world.runs(how, placed)
        assert len(world.pods(how)) == (16 if how == "manifests" else 24)
        if how == "controller":
            world.plane.dead.clear()
            eventually(lambda: world.quota(how) == {"requests.cpu": "1", "pods": "8"}, PATIENCE)


def test_pods_that_are_evicted_from_a_silent_node_are_replaced(world):
    world.submit("evicted", on("a", cores(2)))
    with world.following():
        world.runs("evicted", {"a": 2})
        world.plane.dead.add("a")
        world.plane.admin.delete("/api/v1/namespaces/slice-evicted/pods").raise_for_status()
        eventually(lambda: len(world.pods("evicted")) == 4, PATIENCE)


def test_sites_spares_holds_and_bookings_for_later_and_a_restart_changes_nothing(world):
    later = (datetime.now(UTC) + timedelta(hours=1)).isoformat()
    at_sites = cores(1, sites={"users": {"a": 2, "b": 1}, "function": "f"})
    del at_sites["users"]
    plans = [
        world.submit("sites", at_sites),
        world.submit("spares", cores(1, survives="node")),
        world.submit("held", cores(1, hold_seconds=600)),
    ]
    world.submit("later", cores(1, start=later))
    world.submit("Ünï/code", sized(0.5, 1, instance={"cpu": 0.5001, "memory": 1.024}))
    world.once()
    for plan in plans:
        world.runs(plan.id, hosts(plan))
    assert not world.namespace("later")
    assert world.once() == {"changes": [], "troubles": []}

    world.client.release("held")
    assert [(each["change"], each["name"]) for each in world.once()["changes"]] == [("delete", "slice-held")]


def test_a_namespace_that_is_being_deleted_is_waited_for(world):
    world.submit("again", on("a", cores(1)))
    with world.following():
        world.runs("again", {"a": 1})
        world.plane.dead.add("a")
        uid = world.plane.admin.delete("/api/v1/namespaces/slice-again").json()["metadata"]["uid"]
        world.logged("slice-again is being deleted")
        world.plane.dead.clear()
        eventually(lambda: (found := world.namespace("again")) and found["metadata"]["uid"] != uid, PATIENCE)
        world.runs("again", {"a": 1})


def test_what_others_made_is_left_alone(world):
    theirs = world.plane.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": "slice-theirs"}})
    for name in ("theirs", "ours", "old"):
        world.submit(name, on("a", cores(1)))
    world.by_hand("old")
    assert {each["slice"] for each in world.once(code=1)["troubles"]} == {"theirs", "old"}
    assert not world.once("--name", "another", code=1)["changes"]

    ((path, made),) = world.deployments("ours").items()
    world.plane.admin.delete(path)
    for name in (made["metadata"]["name"], "extra"):
        metadata = {"name": name, "namespace": "slice-ours"}
        spec = made["spec"] | {"replicas": 0}
        world.plane.apply({"apiVersion": "apps/v1", "kind": "Deployment", "metadata": metadata, "spec": spec})
    world.plane.edit("/api/v1/namespaces/slice-old", metadata={"labels": {"slicewright/controller": "default"}})
    world.client.release("theirs")
    (trouble,) = world.once(code=1)["troubles"]
    assert "was made by others" in trouble["cause"]
    assert [each["spec"]["replicas"] for each in world.deployments("ours").values()] == [0, 0]
    assert world.namespace("theirs") == theirs
    world.client.resize("old", {"users": fixed(2)})
    world.once(code=1)
    world.runs("old", {"a": 2})


def test_pods_that_the_cluster_refuses_are_reported(world):
    world.submit("root", cores(1))
    world.once("--unrestricted")
    eventually(lambda: "FailedCreate" in json.dumps(world.deployments("root")), PATIENCE)
    assert "violates PodSecurity" in world.once("--unrestricted", code=1)["troubles"][0]["cause"]


def test_a_service_that_does_not_know_a_slice_neither_deletes_its_namespace_nor_hands_it_on(world, tmp_path):
    with Client(world.service.url, token="tenant" * 8) as acme:
        acme.submit({"id": "kept", **cores(1)}, wait=60)
    world.once()
    assert "role `read`" in world.once("--token", "tenant" * 8, code=1)
    with Service(tmp_path, "--workers", 1) as other:
        with redis.Redis.from_url(other.redis_url()) as data:
            data.flushall()
        assert "topology" in world.once("--url", other.url, code=1)
        assert world.namespace("kept")["status"]["phase"] == "Active"
        other.client.set_topology(world.client.topology())
        for step, cause in (
            (list, "no such admitted slice"),
            (lambda: other.client.submit({"id": "kept", **cores(2)}, wait=60), "another tenant's"),
            (lambda: other.client.release("kept"), "another tenant's"),
        ):
            step()
            done = world.once("--url", other.url, code=1)
            assert not done["changes"] and cause in done["troubles"][0]["cause"]
        world.plane.admin.delete("/api/v1/namespaces/slice-kept")
        assert world.once("--url", other.url) == {"changes": [], "troubles": []}


def test_the_certificate_is_checked_against_the_tls_server_name(world):
    def namespace(server_name):
        document = yaml.safe_load(world.plane.kubeconfig.read_text())
        document["clusters"][0]["cluster"]["tls-server-name"] = server_name
        (path := world.plane.folder / "named.yaml").write_text(json.dumps(document))
        with closing(Cluster(path)) as cluster:
            return cluster.namespace("default")

    assert namespace("kubernetes.default")
    with pytest.raises(UnavailableError, match="not valid for 'other"):
        namespace("other")


def test_the_role_allows_nothing_outside_the_slices_and_a_wrong_account_ends_the_start(world):
    with closing(Cluster(world.plane.kubeconfig)) as cluster:
        for each in ({"kind": "Namespace"}, {"kind": "ResourceQuota", "namespace": "default"}):
            with pytest.raises(RefusedError, match="only write in the namespaces of slices"):
                cluster.apply(
                    {"apiVersion": "v1", "kind": each.pop("kind"), "metadata": {"name": "x", **each}}, force=False
                )
    done = run_cli("kubernetes", "--kubeconfig", world.plane.config("nobody", "wrong"), env=world.env, timeout=60)
    assert done.returncode == 1 and "answered 401" in done.stderr


def test_a_new_event_does_not_wait_for_a_long_list(world):
    for number in range(5):
        world.submit(f"many-{number}", cores(1))
    with closing(Cluster(world.plane.kubeconfig)) as cluster:
        controller = Controller(world.client, cluster, Choices(), "default")
        assert {each["slice"] for each in controller.step(0)} == {"many-0"}
        world.client.resize("many-4", {"users": fixed(2)})
        assert controller.step(0)[0]["slice"] == "many-4"
        assert {each["slice"] for each in controller.step()} == {"many-2", "many-3"}


def test_it_outlasts_the_service_and_the_cluster(world):
    world.submit("outage", on("a", cores(1)))
    with world.following():
        world.runs("outage", {"a": 1})
        before = world.pods("outage")
        world.service.stop()
        try:
            world.logged("cannot reach http:")
            assert "cannot reach" in world.once(code=1) and world.pods("outage") == before
        finally:
            world.service.start()
        with world.plane.away():
            world.client.resize("outage", {"users": fixed(2)})
            world.logged("cannot reach https:")
        world.runs("outage", {"a": 2})
