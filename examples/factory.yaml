# Two slices from a cell of region.yaml.
# Robots must reach the peering point at the core within 3 ms, however the two links divide that.
- id: factory
  income: 400
  success_probability: 99.9%
  users: {distribution: poisson, mean: 60}
  max_delay_ms: 3
  functions:
    - {name: radio, instance: {wireless: 50 Mbps}, per_user: {wireless: {mean: 2 Mbps, std: 0.5 Mbps}}, nodes: [west-2]}
    - {name: control, instance: {cpu: 1, memory: 4}, per_user: {cpu: {mean: 0.04, std: 0.01}}}
    - {name: peering, nodes: [core]}
  links:
    - {source: radio, target: control, instance: 50 Mbps, per_user: {mean: 2 Mbps, std: 0.5 Mbps}}
    - {source: control, target: peering, instance: 10 Mbps, per_user: {mean: 0.4 Mbps, std: 0.1 Mbps}}
# The ring is protected. The cell's one tail cannot be, nor can the duct that both sides of the ring share.
- id: clinic
  template: line
  users: 200
  functions:
    - {name: a, nodes: [south-6]}
    - {name: b, nodes: [south-edge]}
  survives: link
  allow_single_points: true
