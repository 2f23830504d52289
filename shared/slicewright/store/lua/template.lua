-- Sets a template, or without a text removes it. Returns 0 unless it was as `before`.
-- include events
local name, before, text = unpack(ARGV, 3)
if (call('HGET', key('templates'), name) or '') ~= before then return 0 end
if text == '' then call('HDEL', key('templates'), name) else call('HSET', key('templates'), name, text) end
announce()
return 1
