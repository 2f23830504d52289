-- Runs before every script. KEYS[1] is the namespace's prefix.
local call = redis.call
local function key(name) return KEYS[1] .. name end

local function now_ms()
  local time = call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

