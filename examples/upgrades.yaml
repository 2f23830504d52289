# What could be bought for lyon.yaml. `slicewright upgrades` chooses among these.
- {name: stadium-radio, price: 1200, node: stadium, resource: wireless, add: 10 Gbps}
- {name: stadium-cores, price: 300, node: stadium, resource: cpu, add: 2}
- {name: stadium-memory, price: 100, node: stadium, resource: memory, add: 4 GB}
- {name: stadium-fibre, price: 800, source: edge-east, target: stadium, add: 10 Gbps}
- {name: east-server, price: 2500, node: edge-east, resource: cpu, add: 16}
- {name: second-path, price: 4000, source: edge-west, target: stadium, add: 10 Gbps, delay_ms: 0.4}
