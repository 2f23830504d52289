# A chain of shops on region.yaml, each with its own Mbit/s to and from the head office.
id: shops
template: branches
functions:
  - {name: hub, nodes: [north-edge]}
  - {name: branch}
sites:
  users: {north-3: 50, east-7: 100, south-hub-2: 200}
