-- Publishing events. Each is {type, the position of its text in ARGV, slice, subjects}; see `store/events.py`.
-- include strays
local HISTORY_BYTES = 1000 -- The numbers of about a hundred events.

-- The stream remembers a stray entry's id as its last and its highest deleted, and so does each consumer group that got
-- it. That would refuse our next id, and leave the groups, and readers that start at `$`, waiting for good.
local function rewind(last)
  call('XSETID', key('events'), LAST_ID, 'MAXDELETEDID', '0-1')
  call('XSETID', key('events'), string.format('%d-1', last))
  for _, group in ipairs(redis.pcall('XINFO', 'GROUPS', key('events'))) do -- An ACL may forbid it.
    if tonumber(string.match(group[8], '%d+')) > last then
      redis.pcall('XGROUP', 'SETID', key('events'), group[2], string.format('%d-1', last))
    end
  end
end

-- Redis takes only rising ids, so an entry that another program added lies after the newest event.
local function remove_strays()
  displace('events')
  local last, any = call('GET', key('events:last')) or '0', false
  repeat
    local found = call('XRANGE', key('events'), '(' .. last .. '-0', '+', 'COUNT', 10)
    for _, entry in ipairs(found) do
      local text = string.sub(table.concat(entry[2], ' '), 1, 200)
      note_stray('the entry ' .. entry[1] .. ' was removed from the stream events: ' .. text)
      call('XDEL', key('events'), entry[1])
      any = true
    end
  until #found == 0
  if any then rewind(tonumber(last)) end
end

local function add_event(number, kind, text)
  local id = string.format('%d-0', number)
  local entry = {'XADD', key('events'), id, 'type', kind, 'data', '{"id":"' .. id .. '",' .. string.sub(text, 2)}
  if pcall(call, unpack(entry)) then return end
  rewind(number - 1) -- Someone else has deleted a stray entry.
  call(unpack(entry))
end

local function index(hash, subject, number, afresh)
  local numbers = string.format('%s %d', not afresh and call('HGET', key(hash), subject) or '', number)
  call('HSET', key(hash), subject, string.match(string.sub(numbers, -HISTORY_BYTES), ' .*'))
end

local function publish(events)
  if #events > 0 then remove_strays() end
  for _, event in ipairs(events) do
    local number, text = call('INCR', key('events:last')), ARGV[event[2]]
    add_event(number, event[1], text)
    call('HINCRBY', key('counters'), 'events\t' .. event[1], 1)
    local bytes = call('HINCRBY', key('events:written'), 'bytes', #text)
    if bytes % 1e6 < #text then call('ZADD', key('events:megabytes'), number, string.format('%d', bytes / 1e6)) end
    if number == 1 then call('HSET', key('events:written'), 'indexed', 1) end
    if event[3] ~= '' then index('slices:events', event[3], number, event[1] == 'slice.submitted') end
    for _, subject in ipairs(event[4]) do
      index('events:subjects', subject, number)
      call('ZADD', key('events:subjects:last'), number, subject)
    end
  end
end

-- For a script whose first two arguments are those of `announcement` in `store/events.py`.
local function announce()
  if ARGV[1] == '' then return end
  publish({cjson.decode(ARGV[1])})
  redis.pcall('PUBLISH', key('commits'), '') -- An ACL may forbid it.
end
