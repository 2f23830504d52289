-- What admitted slices are waiting for. Newcomers book nothing while a repair is due, nor any room that has not been
-- offered to the slices without a place.
local LONGEST_PAUSE = 60000

local function repair_due()
  return call('EXISTS', key('topology:repaired')) == 0 and not standing('live:repair:pause', LONGEST_PAUSE)
end

-- Empty when every admitted slice has its place. Otherwise it changes with those that have none, and with freed room.
local function owed_mark()
  if call('ZLEXCOUNT', key('slices:index'), '[\tdegraded', '(\tdegraded\255') == 0 then return '' end
  return (call('GET', key('slices:owed')) or '') .. ' ' .. (call('GET', key('ledger:freed')) or '')
end
