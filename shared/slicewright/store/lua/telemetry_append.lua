-- Store a batch of samples, and count what was left out of it. Returns the latest batch's number, or -1 if refused.
-- ARGV: the batch, its size, the most samples that may wait, then pairs of outcome and count.
local state, size = key('telemetry:state'), tonumber(ARGV[2])

if size > 0 then
  if tonumber(call('HGET', state, 'backlog') or 0) >= tonumber(ARGV[3]) then return -1 end
  call('RPUSH', key('telemetry:inbox'), ARGV[1])
  call('HINCRBY', state, 'backlog', size)
  call('HINCRBY', state, 'received', 1)
end
for i = 4, #ARGV, 2 do
  call('HINCRBY', key('telemetry:counts'), ARGV[i], ARGV[i + 1])
end
return tonumber(call('HGET', state, 'received') or 0)
