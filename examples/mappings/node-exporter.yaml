# CPU and memory of hosts that run node_exporter.
#
#   slicewright telemetry prometheus examples/mappings/node-exporter.yaml --prometheus http://127.0.0.1:9090
#
# These queries measure the whole host, so they are right only while no slice runs on it. Once one does, subtract its
# load as in node-exporter-without-slices.yaml. For remote write, `name` is the record in prometheus/rules.yml.
series:
  - query: sum by (instance) (rate(node_cpu_seconds_total{mode!~"idle|iowait|steal"}[2m]))
    name: background:cpu_cores
    node: "{host}"  # The label `instance` without its port.
    resource: cpu
    unit: cores
  - query: max by (instance) (node_memory_MemTotal_bytes - node_memory_MemAvailable_bytes)
    name: background:memory_bytes
    node: "{host}"
    resource: memory
    unit: B

# Needed only where the topology calls a host something else.
aliases:
  edge0.example.net: edge-0
