-- Marks a worker as alive. Returns 1 to the one worker whose turn it is to start a sweep.
local name, lifetime, interval = unpack(ARGV)
local now = now_ms()
call('ZREMRANGEBYSCORE', key('live:workers'), '-inf', now)
call('ZREMRANGEBYSCORE', key('live:workers'), now + 2 * lifetime, '+inf') -- From before the clock stepped back.
call('ZADD', key('live:workers'), now + lifetime, name)
if standing('live:sweep', interval) then return 0 end
call('SET', key('live:sweep'), name, 'PX', interval)
return 1
