-- Sets aside a job or a slice that cannot be parsed, so that it does not block the others. Its text is kept.
-- include queue
local kind, id = unpack(ARGV)
if kind == 'job' then
  call('HSET', key('jobs:unreadable'), id, call('HGET', key('jobs'), id) or '')
  remove_job(id)
else
  call('SADD', key('slices:unreadable'), id)
  for _, name in ipairs({'slices:due', 'slices:finished'}) do call('ZREM', key(name), id) end
end
