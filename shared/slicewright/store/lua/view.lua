-- What changed since a Basis: the topology if it did, and the ledger's deltas, or all of it when they are gone.
-- include owed
local seen_topology, seen_revision, seen_mark = ARGV[1], ARGV[2], ARGV[3]
local topology = call('GET', key('topology:version')) or ''
local last = call('XREVRANGE', key('ledger:changes'), '+', '-', 'COUNT', 1)[1]
local whole = topology ~= seen_topology or seen_revision == '0' or not in_history(seen_revision, seen_mark)
return {
  call('GET', key('format')) or '0',
  topology,
  call('GET', key('background:version')) or '',
  call('GET', key('ledger:revision')) or '0',
  last and last[2][2] or '',
  call('TIME'),
  owed_mark(),
  repair_due() and 1 or 0,
  topology ~= seen_topology and call('GET', key('topology')),
  whole and call('HGETALL', key('ledger')),
  whole and {} or call('XRANGE', key('ledger:changes'), '(' .. seen_revision .. '-0', '+'),
}
