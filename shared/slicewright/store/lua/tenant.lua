-- Sets a tenant's limits, or without a text removes them. Returns whether it had any.
local name, text, mark = unpack(ARGV)
local known = call('HEXISTS', key('tenants'), name)
if text == '' then call('HDEL', key('tenants'), name) else call('HSET', key('tenants'), name, text) end
if mark == '' then call('HDEL', key('tenants:marks'), name) else call('HSET', key('tenants:marks'), name, mark) end
call('HINCRBY', key('live:freed'), name, 1) -- Requests that wait for the quota are tried again.
call('INCR', key('ledger:freed'))
return known
