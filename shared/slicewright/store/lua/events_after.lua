-- The newest event's number, and a page of events. ARGV: the number before the first, the most events and megabytes.
local after, megabytes = ARGV[1], tonumber(ARGV[3])
local function page(last) return call('XRANGE', key('events'), '(' .. after .. '-0', last, 'COUNT', ARGV[2]) end
local mark = megabytes > 0
  and call('ZRANGEBYSCORE', key('events:megabytes'), '(' .. after, '+inf', 'WITHSCORES', 'LIMIT', megabytes - 1, 1)[2]
local rows = mark and page(mark .. '-0') or {}
return {call('GET', key('events:last')), #rows > 0 and rows or page('+')}
