-- Replaces the namespace's keys with those that a restore has loaded under a temporary prefix.
-- Returns false on a conflict, or else the number of entries in the inbox before and after.
-- include strays
local swap = cjson.decode(ARGV[1])
if call('GET', key('live:restore')) ~= swap.aside then return false end
for name, seen in pairs(swap.unchanged) do
  if (call('GET', key(name)) or '') ~= seen then return false end
end
for _, name in ipairs(swap.new) do
  if call('EXISTS', key(swap.aside .. name)) == 0 then return false end
end

local function in_inbox() return is_stream('inbox') and call('XLEN', key('inbox')) or 0 end
local before = in_inbox()

-- This bypasses the journal and then deletes it, so that a copy in progress starts again.
redis.call('UNLINK', key('inbox'), key('live:inbox:counted')) -- A producer may have made it just now.
for _, name in ipairs(swap.old) do redis.call('UNLINK', key(name)) end
for _, name in ipairs(swap.new) do redis.call('RENAME', key(swap.aside .. name), key(name)) end
call('UNLINK', key('live:restore'), key('live:journal'))
call('SET', key('live:journal:last'), string.format('0-%d', swap.mark))
return {before, in_inbox()}
