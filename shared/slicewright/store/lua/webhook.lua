-- Sets a webhook, or without a text removes it. An empty `after` keeps the cursor, or starts it at the newest event.
-- include events
local name, text, credentials, after, most = unpack(ARGV, 3)
local known = call('HEXISTS', key('webhooks'), name) == 1
if text == '' then
  for _, part in ipairs({'', ':credentials', ':cursors', ':attempts'}) do call('HDEL', key('webhooks' .. part), name) end
  if known then announce() end
  return known and 'done' or 'unknown'
end
local last = call('GET', key('events:last')) or '0'
if not known and call('HLEN', key('webhooks')) >= tonumber(most) then return 'too many' end
if after ~= '' and tonumber(after) > tonumber(last) then return 'ahead' end
announce()
last = call('GET', key('events:last')) or '0' -- A new webhook is not told of itself.
call('HSET', key('webhooks'), name, text)
call('HSET', key('webhooks:credentials'), name, credentials)
if after ~= '' or not known then call('HSET', key('webhooks:cursors'), name, after ~= '' and after or last) end
return 'done'
