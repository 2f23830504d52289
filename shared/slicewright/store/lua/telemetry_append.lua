-- Store a batch of samples, and count what was left out of it. Returns its number, 0 if it is empty, -1 if refused.
-- ARGV: the batch, its size, the most samples that may wait, then pairs of outcome and count.
local state, size, number = key('telemetry:state'), tonumber(ARGV[2]), 0

if size > 0 then
  if tonumber(call('HGET', state, 'backlog') or 0) >= tonumber(ARGV[3]) then return -1 end
  call('RPUSH', key('telemetry:inbox'), ARGV[1])
  call('HINCRBY', state, 'backlog', size)
  number = call('HINCRBY', state, 'received', 1)
end
for i = 4, #ARGV, 2 do
  call('HINCRBY', key('telemetry:counts'), ARGV[i], ARGV[i + 1])
end
return number
