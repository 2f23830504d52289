# Video for a match on region.yaml: a few viewers in the afternoon and many in the evening, in the stadium's two cells.
id: cup-final
template: hd-video
sites: {shares: {east-1: 2, east-2: 1}}
periods:
  - {start: 2040-05-01T14:00:00Z, end: 2040-05-01T18:00:00Z, users: {distribution: poisson, mean: 60}}
  - {start: 2040-05-01T18:00:00Z, end: 2040-05-01T23:00:00Z, users: {distribution: poisson, mean: 300}}
