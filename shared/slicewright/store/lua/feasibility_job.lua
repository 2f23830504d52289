-- Replaces a feasibility job, or without a text removes it, if it is still as it was read.
local name, was, text, now = unpack(ARGV)
if (call('HGET', key('feasibility'), name) or '') ~= was then return 0 end
if text == '' then
  call('HDEL', key('feasibility'), name)
  call('ZREM', key('feasibility:written'), name)
else
  call('HSET', key('feasibility'), name, text)
  call('ZADD', key('feasibility:written'), now, name)
end
return 1
