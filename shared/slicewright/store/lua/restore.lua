-- Replaces the namespace's keys with those that a restore has loaded under a temporary prefix. Returns 0 on a conflict.
local swap = cjson.decode(ARGV[1])
if call('GET', key('live:restore')) ~= swap.aside then return 0 end
for name, seen in pairs(swap.unchanged) do
  if (call('GET', key(name)) or '') ~= seen then return 0 end
end
for _, name in ipairs(swap.new) do
  if call('EXISTS', key(swap.aside .. name)) == 0 then return 0 end
end

-- This bypasses the journal and then deletes it, so that a copy in progress starts again.
for _, name in ipairs(swap.old) do redis.call('UNLINK', key(name)) end
for _, name in ipairs(swap.new) do redis.call('RENAME', key(swap.aside .. name), key(name)) end
call('UNLINK', key('live:restore'), key('live:journal'))
call('SET', key('live:journal:last'), string.format('0-%d', swap.mark))
return 1
