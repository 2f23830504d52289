-- The latest requests, which prices are learned from (store/demand.py). An entry is: number, text, and any release.
local function note_demand(notes, mark)
  for _, seen in ipairs(notes.seen) do
    local number = call('ZSCORE', key('demand:order'), seen[1])
    if not number then
      number = string.format('%d', call('INCR', key('demand:last')))
      call('ZADD', key('demand:order'), number, seen[1])
    end
    call('HSET', key('demand'), seen[1], number .. '\t' .. seen[2])
  end
  for _, release in ipairs(notes.released) do
    local entry = call('HGET', key('demand'), release[1])
    if entry then call('HSET', key('demand'), release[1], entry .. '\t' .. release[2]) end
  end
  local function forget(ids)
    for _, id in ipairs(ids) do
      call('HDEL', key('demand'), id)
      call('ZREM', key('demand:order'), id)
    end
  end
  forget(notes.withdrawn)
  forget(call('ZRANGE', key('demand:order'), 0, -notes.window - 1))
  call('SET', key('demand:mark'), mark)
end
