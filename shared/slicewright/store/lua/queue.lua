-- The waiting jobs. A job's place is its lane, its queue (one for each tenant) and its rank, joined by tabs.
-- `jobs:next:<lane>` has the first job of each queue, scored by the round in which that queue's turn comes.
local function queue_range(queue)
  return '[' .. queue .. '\t', '(' .. queue .. '\t\255'
end

local function split_place(place) return string.match(place, '^([^\t]*)\t([^\t]*)\t') end

-- Runs `command` (add or remove) for one job, and keeps its queue's entry in `jobs:next` true.
local function change_queue(id, place, ...)
  local lane, name = split_place(place)
  local queue = lane .. '\t' .. name
  local from, to = queue_range(queue)
  local function first()
    local member = call('ZRANGEBYLEX', key('jobs:waiting'), from, to, 'LIMIT', 0, 1)[1]
    return member and string.sub(member, #queue + 2) .. '\t' .. name
  end
  local before, command = first(), {...}
  table.insert(command, 2, key('jobs:waiting'))
  table.insert(command, place .. '\t' .. id)
  call(unpack(command))
  local after = first()
  if after == before then return end
  if before then call('ZREM', key('jobs:next:' .. lane), before) end
  if after then
    local rounds = call('HMGET', key('jobs:rounds:' .. lane), '\t', name)
    call('ZADD', key('jobs:next:' .. lane), math.max(rounds[1] or 0, rounds[2] or 0), after)
  end
end

local function enqueue(id, place)
  call('HSET', key('jobs:places'), id, place)
  change_queue(id, place, 'ZADD', 0)
end

local function unclaim(id)
  call('ZREM', key('jobs:claimed'), id)
  call('ZREM', key('live:turns'), id)
  call('HDEL', key('jobs:tokens'), id)
end

local function remove_job(id)
  unclaim(id)
  for _, name in ipairs({'jobs', 'jobs:places', 'jobs:attempts'}) do call('HDEL', key(name), id) end
  call('ZREM', key('jobs:arrivals'), id)
end
