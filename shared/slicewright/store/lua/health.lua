-- The stored format, whether there is a topology, and how many workers are alive.
return {
  call('GET', key('format')) or '0',
  call('EXISTS', key('topology')),
  call('ZCOUNT', key('live:workers'), now_ms(), '+inf'),
}
