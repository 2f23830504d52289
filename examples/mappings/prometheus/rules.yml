# Recording rules for Prometheus. Remote write carries no queries, so Prometheus evaluates those of the mappings here.
groups:
  - name: background
    rules:
      - record: background:cpu_cores
        expr: sum by (instance) (rate(node_cpu_seconds_total{mode!~"idle|iowait|steal"}[2m]))
      - record: background:memory_bytes
        expr: max by (instance) (node_memory_MemTotal_bytes - node_memory_MemAvailable_bytes)
      - record: background:sent_bytes
        expr: sum by (instance, ifAlias) (rate(ifHCOutOctets{ifAlias=~"to .+"}[5m]))
      - record: background:received_bytes
        expr: sum by (instance, ifAlias) (rate(ifHCInOctets{ifAlias=~"to .+ .unmanaged."}[5m]))
