-- Drops the oldest events: those beyond the count, those from before an RFC 3339 time, and those beyond the megabytes.
local most, cutoff, megabytes = ARGV[1], ARGV[2], tonumber(ARGV[3])
local stream, marks = key('events'), key('events:megabytes')
call('XTRIM', stream, 'MAXLEN', most)
local written = (tonumber(call('HGET', key('events:written'), 'bytes')) or 0) / 1e6
for _ = 1, megabytes > 0 and 2000 or 0 do
  local mark = call('ZRANGE', marks, 0, 0, 'WITHSCORES')
  if not mark[1] or written - tonumber(mark[1]) < megabytes then break end
  call('XTRIM', stream, 'MINID', mark[2] .. '-0')
  call('ZREM', marks, mark[1])
end
for _ = 1, 2000 do
  local entry = call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
  if not entry or string.sub(string.match(entry[2][4], '"time":%s*"([^"]*)'), 1, #cutoff) >= cutoff then break end
  call('XTRIM', stream, 'MINID', string.match(entry[1], '%d+') .. '-1')
end
local first = call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
call('ZREMRANGEBYSCORE', marks, '-inf', first and '(' .. string.match(first[1], '%d+') or '+inf')
