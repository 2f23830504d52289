-- Marks a worker as alive. Returns 1 to the one worker whose turn it is to start a sweep.
local name, lifetime, interval = unpack(ARGV)
call('ZREMRANGEBYSCORE', key('live:workers'), '-inf', now_ms())
call('ZADD', key('live:workers'), now_ms() + lifetime, name)
return call('SET', key('live:sweep'), name, 'NX', 'PX', interval) and 1 or 0
