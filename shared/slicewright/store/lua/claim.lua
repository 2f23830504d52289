-- Hands out the next job, after putting back those whose worker went silent.
local token, lease, heal_id, heal_job, degraded_from, degraded_to = unpack(ARGV)
local now = now_ms()

for _, id in ipairs(call('ZRANGEBYSCORE', key('jobs:claimed'), '-inf', now)) do
  call('ZADD', key('jobs:waiting'), -cjson.decode(call('HGET', key('jobs'), id)).priority, id)
  call('ZREM', key('jobs:claimed'), id)
  call('ZREM', key('live:turns'), id)
  call('HDEL', key('jobs:tokens'), id)
end

-- Degraded slices get the first call on new room. Deciding that here leaves no gap for a waiting request to take it.
if call('ZLEXCOUNT', key('slices:index'), degraded_from, degraded_to) > 0
  and call('EXISTS', key('live:heal:pause')) == 0 and call('HEXISTS', key('jobs'), heal_id) == 0 then
  local room = ''
  for _, name in ipairs({'ledger:freed', 'topology:version', 'background:version'}) do
    room = room .. (call('GET', key(name)) or '') .. ' '
  end
  if call('GET', key('live:heal:room')) ~= room then
    call('SET', key('live:heal:room'), room, 'EX', 60) -- Also retried each minute: the last try may have timed out.
    call('HSET', key('jobs'), heal_id, heal_job)
    call('ZADD', key('jobs:waiting'), -cjson.decode(heal_job).priority, heal_id)
  end
end

local id = call('ZPOPMIN', key('jobs:waiting'))[1]
if not id then return false end
call('ZADD', key('jobs:claimed'), now + lease, id)
call('HSET', key('jobs:tokens'), id, token)
return {
  call('HGET', key('jobs'), id),
  call('HINCRBY', key('jobs:attempts'), id, 1),
  call('ZCARD', key('jobs:waiting')),
  call('ZCARD', key('jobs:claimed')) - 1,
}
