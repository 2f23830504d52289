-- Drops finished slices from the billing records, each with all its changes (store/billing.py).
local lists = cjson.decode(ARGV[1])
for _, name in ipairs(lists[1]) do call('ZREM', key('billing:slices'), name) end
for _, change in ipairs(lists[2]) do call('ZREM', key('billing:changes'), change) end
return 1
