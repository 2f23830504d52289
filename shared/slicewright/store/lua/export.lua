-- Every lasting key of the namespace at one instant, as name, type and content.
local readers = {
  string = {'GET'}, hash = {'HGETALL'}, set = {'SMEMBERS'}, list = {'LRANGE', 0, -1},
  zset = {'ZRANGE', 0, -1, 'WITHSCORES'}, stream = {'XRANGE', '-', '+'},
}
local found = {}
for _, full in ipairs(call('KEYS', key('*'))) do
  local name = string.sub(full, #KEYS[1] + 1)
  if string.sub(name, 1, 5) ~= 'live:' then
    local kind = call('TYPE', full).ok
    found[#found + 1] = {name, kind, call(readers[kind][1], full, unpack(readers[kind], 2))}
  end
end
return found
