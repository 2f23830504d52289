-- Drops finished slices from the billing records, each with all its changes and its sums of use (store/billing.py).
local names, changes, sums = unpack(cjson.decode(ARGV[1]))
for _, name in ipairs(names) do
  call('ZREM', key('billing:slices'), name)
  for _, hash in ipairs(sums) do call('HDEL', key(hash), name) end
end
for _, change in ipairs(changes) do call('ZREM', key('billing:changes'), change) end
return 1
