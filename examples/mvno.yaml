# A virtual operator on region.yaml. A user can only use the cell that they are in, so the promise holds in each cell.
id: mvno
description: A virtual operator's subscribers, in every cell of the region.
income: 1500
success_probability: 99.9%
users: {distribution: poisson, mean: 4800}
sites: {node_labels: {tier: radio}}
functions:
  - name: gateway
    instance: {cpu: 1, memory: 2}
    per_user: {cpu: {mean: 0.001, std: 0.0005}}
    node_labels: {tier: core}
  - name: upf
    instance: {cpu: 0.5, memory: 1}
    per_user: {cpu: {mean: 0.002, std: 0.001}}
    node_labels: {tier: edge}
  - name: radio  # It uses wireless, so it runs at every site.
    instance: {cpu: 0.02, wireless: 0.02}
    per_user: {wireless: {mean: 0.002, std: 0.002}}
links:
  - {source: gateway, target: upf, instance: 0.1, per_user: {mean: 0.002, std: 0.002}}
  - {source: upf, target: radio, instance: 0.02, per_user: {mean: 0.002, std: 0.002}, max_delay_ms: 2}
