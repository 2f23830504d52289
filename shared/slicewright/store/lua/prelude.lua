-- Runs before every script. KEYS[1] is the namespace's prefix.
local call = redis.call
local function key(name) return KEYS[1] .. name end

local function now_ms()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

-- Whether a ledger revision is in this server's past. After a failover or a restore it may not be.
local function in_history(revision, mark)
  if revision == '0' then return true end
  local entry = call('XRANGE', key('ledger:changes'), revision .. '-0', revision .. '-0')[1]
  return entry ~= nil and entry[2][2] == mark
end

-- Whether a key that was set to expire within `longest` milliseconds still exists. If the clock has stepped back since,
-- it would last that much longer, so it counts as expired.
local function standing(name, longest)
  local left = call('PTTL', key(name))
  return left > 0 and left <= tonumber(longest)
end

