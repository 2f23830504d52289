-- Moves a cursor, unless the lease has passed to another process or the webhook has been set again or removed.
local name, revision, token, cursor, attempts = unpack(ARGV)
local text = call('HGET', key('webhooks'), name)
if call('GET', key('live:delivery')) ~= token or not text or cjson.decode(text).revision ~= revision then return 0 end
call('HSET', key('webhooks:cursors'), name, cursor)
call('HSET', key('webhooks:attempts'), name, attempts)
return 1
