-- Drops the oldest events: those beyond the count, and those from before an RFC 3339 time.
local most, cutoff = ARGV[1], ARGV[2]
call('XTRIM', key('events'), 'MAXLEN', most)
for _ = 1, 2000 do
  local entry = call('XRANGE', key('events'), '-', '+', 'COUNT', 1)[1]
  if not entry or string.sub(cjson.decode(entry[2][4]).time, 1, #cutoff) >= cutoff then break end
  call('XTRIM', key('events'), 'MINID', string.match(entry[1], '%d+') .. '-1')
end
