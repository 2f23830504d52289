# What a drawing or an inventory of the network does not say. The files' own figures win over these.
name: harbour-metro
background: {mean_fraction: 20%, std_fraction: 5%}
node:
  capacity: {cpu: 8, memory: 16 GB}
  fixed_cost: 55
link:
  bandwidth: 10 Gbps
  delay_ms: 0.5
rules:
  - match: {tier: central}
    node: {capacity: {cpu: 64, memory: 256 GB}, fixed_cost: 65}
  - match: {tier: radio}
    node: {capacity: {cpu: 2, memory: 2 GB, wireless: 10 Gbps}, fixed_cost: 50}
  - match: {tier: transit}
    node: {capacity: {}, fixed_cost: 0}
