-- What other programs wrote where it does not belong. The list `strays` tells of the latest, for the audit.
local LAST_ID = '18446744073709551615-18446744073709551615'

local function note_stray(text)
  call('RPUSH', key('strays'), text)
  call('LTRIM', key('strays'), -100, -1)
end

local function is_stream(name) return type(redis.pcall('XLEN', key(name))) == 'number' end

-- Moves a key of another type out of a stream's place. Returns whether there was one.
local function displace(name)
  if is_stream(name) then return false end
  local kept = pcall(call, 'RENAME', key(name), key('strays:' .. name)) -- An ACL may forbid it.
  if not kept then call('DEL', key(name)) end
  note_stray('the key ' .. name .. ' was not a stream, and was ' .. (kept and 'renamed strays:' .. name or 'deleted'))
  return true
end
