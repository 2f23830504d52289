-- Sets a tenant's limits, or without a text removes them. Returns 0 unless they were as `before`.
-- include events
local name, before, text, mark = unpack(ARGV, 3)
if (call('HGET', key('tenants'), name) or '') ~= before then return 0 end
if text == '' then call('HDEL', key('tenants'), name) else call('HSET', key('tenants'), name, text) end
if mark == '' then call('HDEL', key('tenants:marks'), name) else call('HSET', key('tenants:marks'), name, mark) end
call('HINCRBY', key('live:freed'), name, 1) -- Requests that wait for the quota are tried again.
call('INCR', key('ledger:freed'))
announce()
return 1
