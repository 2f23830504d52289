-- One bounded step of store/point_in_time.py: turns new journal entries into tasks, and reads the keys of the tasks.
-- A task is a key's name and one of: 'whole'; 'scan' and a cursor; 'ends'; a list of members.
-- include strays
local step = cjson.decode(ARGV[1])
local after, budget, places = step.after, step.budget, step.places
local ITEM, SLICE = 200, 100 -- What an item costs beyond its bytes, and how many one command reads.
local SCANS = {hash = 'HSCAN', set = 'SSCAN', zset = 'ZSCAN'}
local LOOKUPS = {hash = 'HMGET', set = 'SMISMEMBER', zset = 'ZMSCORE'}
local tasks, found = step.tasks, {}

local last, allowance = call('GET', key('live:journal:last')) or '0-0', budget
while after ~= last and allowance > 0 do
  local entry = call('XRANGE', key('live:journal'), '(' .. after, '+', 'COUNT', 1)[1]
  if not entry or entry[2][2] ~= after then return false end
  for name, how in pairs(cjson.decode(entry[2][4])) do
    if not step.only or step.only[name] then tasks[#tasks + 1] = {name, how} end
  end
  after, allowance = entry[1], allowance - 4 * #entry[2][4]
end

local function spend(values)
  for _, value in ipairs(values) do budget = budget - ITEM - (type(value) == 'string' and #value or 0) end
  return values
end

local function later(...) tasks[#tasks + 1] = {...} end

-- Lists and streams are read from where the last step stopped: the length so far, or the last id.
local function read_on(name, kind)
  local items
  if kind == 'list' then
    local place = places[name] or 0
    items = {call('LINDEX', key(name), place) or nil}
    found[#found + 1], places[name] = {name, kind, 'append', spend(items), place}, place + #items
  else
    local place = places[name] or '0-0'
    items = place == LAST_ID and {} or call('XRANGE', key(name), '(' .. place, '+', 'COUNT', SLICE / 4)
    for _, item in ipairs(items) do places[name] = item[1] spend(item[2]) end
    local first = call('XRANGE', key(name), '-', '+', 'COUNT', 1)[1]
    found[#found + 1] = {name, kind, 'append', items, first and first[1] or false}
  end
  if #items > 0 then later(name, 'ends') end
end

local function read(name, how, cursor)
  local kind = call('TYPE', key(name)).ok
  budget = budget - ITEM
  if how == 'whole' or kind == 'none' then
    found[#found + 1], places[name] = {name, kind, 'clear'}, nil
  end
  if kind == 'string' then
    found[#found + 1] = {name, kind, 'pairs', spend({'', call('GET', key(name))})}
  elseif kind == 'list' or kind == 'stream' then
    read_on(name, kind)
  elseif SCANS[kind] and type(how) == 'table' then
    for first = 1, #how, SLICE do
      if budget <= 0 then
        local rest = {}
        for at = first, #how do rest[#rest + 1] = how[at] end
        return later(name, rest)
      end
      local members = {unpack(how, first, math.min(#how, first + SLICE - 1))}
      found[#found + 1] = {name, kind, 'lookup', members, spend(call(LOOKUPS[kind], key(name), unpack(members)))}
    end
  elseif SCANS[kind] then
    local reply = call(SCANS[kind], key(name), cursor or '0', 'COUNT', SLICE)
    found[#found + 1] = {name, kind, 'pairs', spend(reply[2])}
    if reply[1] ~= '0' then later(name, 'scan', reply[1]) end
  end
end

local done, left, markers = 0, {}, {}
while done < #tasks and budget > 0 do
  done = done + 1
  read(unpack(tasks[done]))
end
for at = done + 1, #tasks do left[#left + 1] = tasks[at] end
for at, name in ipairs(step.markers) do markers[at] = call('GET', key(name)) or '' end
return cjson.encode({
  after = after, current = after == last, found = found, left = left, places = places, markers = markers,
})
