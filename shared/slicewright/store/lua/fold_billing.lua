-- Replaces a slice's older billing records by one, unless another worker has just done so (store/billing.py).
local name, member, replaced = unpack(cjson.decode(ARGV[1]))
call('SREM', key('billing:long'), name)
if #replaced == 0 or not call('ZSCORE', key('billing:changes'), replaced[1]) then return 0 end
for _, change in ipairs(replaced) do call('ZREM', key('billing:changes'), change) end
call('ZADD', key('billing:changes'), 0, member)
return 1
