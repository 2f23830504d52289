-- Hands out the next job: replanning first, then interactive work, then bulk. Within a lane, tenants take turns.
-- include queue
-- include owed
local format, token, lease, heal_job, heal_place, retry_job, retry_place = unpack(ARGV)
local BULK_EVERY = 20 -- Under a steady stream of interactive jobs, bulk work still gets one turn in this many.
local SLOW_MS = 10000
local now = now_ms()

local stored_format = call('GET', key('format'))
if stored_format ~= format then return stored_format and {tonumber(stored_format)} end

-- Put back the jobs whose worker went silent, and count the others.
local maintaining, long, rivals = false, 0, 0
local claimed = call('ZRANGE', key('jobs:claimed'), 0, -1, 'WITHSCORES')
local function slow(name) return name ~= '' and standing('live:slow:' .. name, SLOW_MS) end
for i = 1, #claimed, 2 do
  local id, deadline = claimed[i], tonumber(claimed[i + 1])
  local place = call('HGET', key('jobs:places'), id)
  if deadline <= now then
    unclaim(id)
    enqueue(id, place)
  else
    if deadline > now + lease then call('ZADD', key('jobs:claimed'), now + lease, id) end -- The clock stepped back.
    local lane, name = split_place(place)
    maintaining, rivals = maintaining or lane == 'maintenance', rivals + 1
    if lane == 'bulk' or slow(name) then long = long + 1 end
  end
end

-- These jobs follow from the state, not from whoever caused it, so one that was given up is made again.
local function make(id, text, place)
  call('HSET', key('jobs'), id, text)
  enqueue(id, place)
end
-- Whenever the room may have changed. Also each minute, since prices and the hourly reserves move.
local function room_changed(id, status)
  if not any_indexed(status) or call('HEXISTS', key('jobs'), id) == 1 then return false end
  if standing('live:' .. id .. ':pause', LONGEST_PAUSE) then return false end
  local room = owed_mark() .. call('GET', key('topology:version')) .. (call('GET', key('background:version')) or '')
  local seen = 'live:' .. id .. ':room'
  if call('GET', key(seen)) == room and standing(seen, LONGEST_PAUSE) then return false end
  return call('SET', key(seen), room, 'PX', LONGEST_PAUSE)
end
local repairing = repair_due()
if repairing then
  if call('HEXISTS', key('jobs'), 'heal') == 0 then make('heal', heal_job, heal_place) end
else
  if room_changed('heal', 'degraded') then make('heal', heal_job, heal_place) end
  if room_changed('retry', 'waiting') then make('retry', retry_job, retry_place) end
end

-- Long jobs never hold every process.
local function processes()
  local count = 0
  for _, worker in ipairs(call('ZRANGEBYSCORE', key('live:workers'), now, '+inf')) do
    count = count + (string.match(worker, '/(%d+)$') or 1)
  end
  return count
end
local room_for_long = long == 0 or long + 1 < processes()

local function next_in(lane)
  local entries = call('ZRANGE', key('jobs:next:' .. lane), 0, room_for_long and 0 or 15, 'WITHSCORES')
  for i = 1, #entries, 2 do
    local id, name = string.match(entries[i], '\t([^\t]*)\t([^\t]*)$')
    if room_for_long or not slow(name) then return {lane = lane, id = id, name = name, round = entries[i + 1]} end
  end
end

local job = not maintaining and next_in('maintenance')
if not job and not repairing then
  local bulk = room_for_long and next_in('bulk')
  job = next_in('interactive')
  if bulk and (not job or call('INCR', key('live:bulk:passed')) >= BULK_EVERY) then
    job = bulk
    call('DEL', key('live:bulk:passed'))
  end
end
if not job then return false end

call('HSET', key('jobs:rounds:' .. job.lane), '\t', job.round, job.name, job.round + 1)
change_queue(job.id, call('HGET', key('jobs:places'), job.id), 'ZREM')
if call('EXISTS', key('jobs:next:' .. job.lane)) == 0 then call('DEL', key('jobs:rounds:' .. job.lane)) end
call('ZADD', key('jobs:claimed'), now + lease, job.id)
call('HSET', key('jobs:tokens'), job.id, token)
local more = not repairing and call('EXISTS', key('jobs:next:interactive'), key('jobs:next:bulk')) or 0
if more > 0 and rivals > 0 and rivals + 1 >= processes() then more = 0 end -- No process is idle, so none is woken.
local attempt = call('HINCRBY', key('jobs:attempts'), job.id, 1)
return {job.id, call('HGET', key('jobs'), job.id), attempt, more, rivals, repairing and 1 or 0}
