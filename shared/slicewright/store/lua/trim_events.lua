-- Drops the oldest events: those beyond the count, those from before an RFC 3339 time, and those beyond the megabytes.
-- Always by length: trimming by id would stop for good at what Redis keeps of a deleted stray entry.
-- include events
remove_strays()
local most, cutoff, megabytes = ARGV[1], ARGV[2], tonumber(ARGV[3])
local stream, marks = key('events'), key('events:megabytes')
call('XTRIM', stream, 'MAXLEN', most)
local last = tonumber(call('GET', key('events:last'))) or 0
local written = (tonumber(call('HGET', key('events:written'), 'bytes')) or 0) / 1e6
for _ = 1, megabytes > 0 and 2000 or 0 do
  local mark = call('ZRANGE', marks, 0, 0, 'WITHSCORES')
  if not mark[1] or written - tonumber(mark[1]) < megabytes then break end
  call('XTRIM', stream, 'MAXLEN', math.max(last - mark[2] + 1, 0))
  call('ZREM', marks, mark[1])
end
for _ = 1, 2000 do
  local entry = call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
  local time = entry and string.match(entry[2][4] or '', '"time":%s*"([^"]*)') or ''
  if not entry or string.sub(time, 1, #cutoff) >= cutoff then break end
  call('XTRIM', stream, 'MAXLEN', call('XLEN', stream) - 1)
end
local first = call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
local gone = first and '(' .. string.match(first[1], '%d+') or '+inf'
call('ZREMRANGEBYSCORE', marks, '-inf', gone)
for _, subject in ipairs(call('ZRANGEBYSCORE', key('events:subjects:last'), '-inf', gone, 'LIMIT', 0, 2000)) do
  call('HDEL', key('events:subjects'), subject)
  call('ZREM', key('events:subjects:last'), subject)
end
