-- Store a batch of samples, and count what was left out of it. Returns the latest batch's number, or -1 if refused.
-- ARGV: the batch, its size, the most samples that may wait, the changed runs of high samples as JSON, then pairs of
-- outcome and count.
local RUNS_MS = 2 * 86400 * 1000  -- Longer than any feed's step. Drops the runs of resources that are gone.
local state, size = key('telemetry:state'), tonumber(ARGV[2])

if size > 0 then
  if tonumber(call('HGET', state, 'backlog') or 0) >= tonumber(ARGV[3]) then return -1 end
  call('RPUSH', key('telemetry:inbox'), ARGV[1])
  call('HINCRBY', state, 'backlog', size)
  call('HINCRBY', state, 'received', 1)
end
local runs, changed = key('live:high-runs'), cjson.decode(ARGV[4])
for resource, times in pairs(changed) do
  if times == '' then call('HDEL', runs, resource) else call('HSET', runs, resource, times) end
end
if next(changed) then call('PEXPIRE', runs, RUNS_MS) end
for i = 5, #ARGV, 2 do
  call('HINCRBY', key('telemetry:counts'), ARGV[i], ARGV[i + 1])
end
return tonumber(call('HGET', state, 'received') or 0)
