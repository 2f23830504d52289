-- Take the turn to aggregate, and read the oldest batches without removing them.
-- ARGV: a token, the turn's length in milliseconds, and the bytes of batches after which to stop.
local MOST_BATCHES = 1000
if standing('live:fold', ARGV[2]) then
  call('SET', key('live:fold-again'), 1, 'PX', ARGV[2])  -- Makes the worker that has the turn aggregate again.
  return false
end
call('SET', key('live:fold'), ARGV[1], 'PX', ARGV[2])

local inbox, batches, left = key('telemetry:inbox'), {}, tonumber(ARGV[3])
local waiting = call('LLEN', inbox)
while #batches < math.min(waiting, MOST_BATCHES) and left > 0 do
  batches[#batches + 1] = call('LINDEX', inbox, #batches)
  left = left - #batches[#batches]
end
return {
  call('GET', key('background:revision')) or '',
  tonumber(call('HGET', key('telemetry:state'), 'folded') or 0),
  batches,
  waiting,
}
