# A line of 500 Mbit/s each way on region.yaml, from a bank at a hub to the peering point at the core.
id: bank-line
template: line
users: 500
functions:
  - {name: a, nodes: [east-hub-2]}
  - {name: b, nodes: [core]}
max_delay_ms: 5
