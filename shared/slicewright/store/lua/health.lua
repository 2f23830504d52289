-- Writes nothing, but runs as a writing script would, so a full or read-only server refuses it.
return {
  call('GET', key('format')) or '0',
  call('EXISTS', key('topology')),
  call('ZCOUNT', key('live:workers'), now_ms(), '+inf'),
}
