# Hosts that also run slices, as containers in the Kubernetes namespaces slice-*. node_exporter gives the total and
# cAdvisor the slices' part; both must carry the label `node`. The `or` keeps a host that has no slice at the moment.
series:
  - query: >-
      sum by (node) (rate(node_cpu_seconds_total{mode!~"idle|iowait|steal"}[2m]))
      - sum by (node) (rate(container_cpu_usage_seconds_total{namespace=~"slice-.*", container!=""}[2m]))
      or sum by (node) (rate(node_cpu_seconds_total{mode!~"idle|iowait|steal"}[2m]))
    node: "{node}"
    resource: cpu
    unit: cores
  - query: >-
      max by (node) (node_memory_MemTotal_bytes - node_memory_MemAvailable_bytes)
      - sum by (node) (container_memory_working_set_bytes{namespace=~"slice-.*", container!=""})
      or max by (node) (node_memory_MemTotal_bytes - node_memory_MemAvailable_bytes)
    node: "{node}"
    resource: memory
    unit: B
