-- Counts requests against a tenant's rate, with a burst of one second's worth (the generic cell rate algorithm).
-- Returns 0, or the milliseconds until the tenant may ask again. `live:rate:*` expires when the bucket has drained.
-- An inbox entry gives its id and its time, so that it counts once, and as of when it was added.
local LATE_MS = 1000
local name, count, rate = 'live:rate:' .. ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local entry, each, clock = ARGV[4], 1000 / rate, now_ms()
if entry and call('SISMEMBER', key('live:inbox:counted'), entry) == 1 then return 0 end
-- Those that have waited are counted apart. After one call of the present, all would seem to have come at once.
if entry and clock - ARGV[5] > LATE_MS then name = name .. ':late' end
local counted, at, then_rate = string.match(call('GET', key(name)) or '0 0 1', '^(%S+) (%S+) (%S+)$')
local now = entry and math.min(clock, math.max(ARGV[5], at)) or clock
local behind = math.max(counted - math.max(now - at, 0) * math.max(rate, then_rate) / 1000, 0)
local wait = (behind + 1 - math.max(rate, 1)) * each
if wait > 0.001 then
  if now < tonumber(at) then call('DEL', key(name)) end -- The clock stepped back.
  return math.ceil(wait)
end
if count == 0 then return 0 end
local lasts = string.format('%d', math.ceil((behind + count) * each))
call('SET', key(name), string.format('%.17g %d %.17g', behind + count, now, rate), 'PX', lasts)
if entry then call('SADD', key('live:inbox:counted'), entry) end
return 0
