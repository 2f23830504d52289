-- Takes or renews the lease on all delivery, or gives it up. A token starts with its lease's length in milliseconds.
local token, wanted = unpack(ARGV)
local function length(of) return string.match(of, '^%d+') end
local holder = call('GET', key('live:delivery'))
if holder and holder ~= token and standing('live:delivery', length(holder)) then return 0 end
if wanted == '1' then call('SET', key('live:delivery'), token, 'PX', length(token)) else call('DEL', key('live:delivery')) end
return 1
