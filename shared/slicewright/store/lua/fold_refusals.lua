-- Replaces refusals by their days' sums, unless another worker has just done so (store/refusals.py).
local replaced, days = unpack(cjson.decode(ARGV[1]))
for name, members in pairs(replaced) do
  for _, member in ipairs(members) do
    if not call('ZSCORE', key(name), member) then return 0 end
  end
end
for name, members in pairs(replaced) do
  for _, member in ipairs(members) do call('ZREM', key(name), member) end
end
for _, day in ipairs(days) do call('ZADD', key('refusals:days'), day[1], day[2]) end
return 1
