-- The newest event's number, and a page of entries. ARGV: the id before the first, the most entries and megabytes.
-- include strays
local after, megabytes, newest = ARGV[1], tonumber(ARGV[3]), call('GET', key('events:last')) or '0'
local number = string.match(after, '%d+')
if tonumber(number) >= tonumber(newest) or not is_stream('events') then return {newest, {}} end
local function page(last) return call('XRANGE', key('events'), '(' .. after, last .. '-0', 'COUNT', ARGV[2]) end
local mark = megabytes > 0
  and call('ZRANGEBYSCORE', key('events:megabytes'), '(' .. number, '+inf', 'WITHSCORES', 'LIMIT', megabytes - 1, 1)[2]
local rows = mark and page(mark) or {}
return {newest, #rows > 0 and rows or page(newest)}
