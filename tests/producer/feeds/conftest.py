import pytest

from tests.service_support import Service

LONG_NAME = "accelerator_memory_of_the_second_socket"
RESOURCES = {"cpu": 1024, "memory": 4096, LONG_NAME: 8}


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real service for all tests, which therefore keep to nodes of their own."""
    folder = tmp_path_factory.mktemp("telemetry")
    nodes = ("sent", "imported", "mapped", "written", "polled", "pushed", "guarded", "resumed", "switch", "far")
    nodes += ("partial", "limited", "proxied", "saved", "redone", "previewed", "cleared", "halfway", "weeks")
    lines = [
        "nodes:",
        *(f"  - {{id: {node}, capacity: {RESOURCES}}}" for node in nodes),
        "links: [{source: switch, target: far, bandwidth: 10}, {source: imported, target: mapped, bandwidth: 10},",
        "  {source: cleared, target: redone, bandwidth: 10}]",
    ]
    (topology := folder / "topology.yaml").write_text("\n".join(lines))
    (mapping := folder / "mapping.yaml").write_text(
        """
        series:
          - {name: background_load, node: "{node}", resource: "{resource}"}
          - {name: background_share, node: "{node}", resource: "{resource}", unit: "%"}
          - {query: 'node_memory_MemTotal_bytes{job="host"}', node: pushed, resource: memory, unit: B}
        """
    )
    with Service(folder, "--workers", 1, topology=topology, env={"SLICEWRIGHT_TELEMETRY_MAPPING": str(mapping)}) as up:
        yield up
