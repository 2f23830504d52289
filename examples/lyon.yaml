# A small made-up network whose radio nodes have positions, for requests with an area and for standard orders.
name: lyon
background: {mean_fraction: 0.2, std_fraction: 0.05}
nodes:
  - {id: core, capacity: {cpu: 64, memory: 240}, fixed_cost: 20, position: {latitude: 45.72, longitude: 4.92}}
  - {id: edge-east, capacity: {cpu: 8, memory: 16}, fixed_cost: 40, position: {latitude: 45.76, longitude: 4.89}}
  - {id: edge-west, capacity: {cpu: 8, memory: 16}, fixed_cost: 40, position: {latitude: 45.745, longitude: 4.83}}
  - {id: part-dieu, capacity: &radio {cpu: 1, memory: 1, wireless: 5}, fixed_cost: 50, position: {latitude: 45.754, longitude: 4.864}}
  - {id: stadium, capacity: *radio, fixed_cost: 50, position: {latitude: 45.765, longitude: 4.982}}
  - {id: bellecour, capacity: *radio, fixed_cost: 50, position: {latitude: 45.758, longitude: 4.832}}
  - {id: gerland, capacity: *radio, fixed_cost: 50, position: {latitude: 45.724, longitude: 4.832}}
links:
  - {source: core, target: edge-east, bandwidth: 100, delay_ms: 2}
  - {source: core, target: edge-west, bandwidth: 100, delay_ms: 2}
  - {source: edge-east, target: edge-west, bandwidth: 10, delay_ms: 1}
  - {source: edge-east, target: part-dieu, bandwidth: 10, delay_ms: 0.25}
  - {source: edge-west, target: part-dieu, bandwidth: 10, delay_ms: 0.25}
  - {source: edge-east, target: stadium, bandwidth: 10, delay_ms: 0.25}
  - {source: edge-west, target: bellecour, bandwidth: 10, delay_ms: 0.25}
  - {source: edge-west, target: gerland, bandwidth: 10, delay_ms: 0.25}
