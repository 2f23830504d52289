-- Replaces a feasibility job, or without a text removes it, if it is still as it was read.
local name, was, text, now, owned = unpack(ARGV)
if (call('HGET', key('feasibility'), name) or '') ~= was then return 0 end
if text == '' then
  call('HDEL', key('feasibility'), name)
  call('ZREM', key('feasibility:written'), name)
  call('HDEL', key(owned), name)
else
  call('HSET', key('feasibility'), name, text)
  call('ZADD', key('feasibility:written'), now, name)
  call('HSET', key(owned), name, now .. ' ' .. #text)
end
return 1
