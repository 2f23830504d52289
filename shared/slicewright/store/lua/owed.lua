-- What admitted slices are waiting for. Newcomers book nothing while a repair is due, nor any room that has not been
-- offered to the slices without a place, and to the requests that wait.
local LONGEST_PAUSE = 60000

local function repair_due()
  return call('EXISTS', key('topology:repaired')) == 0 and not standing('live:repair:pause', LONGEST_PAUSE)
end

local function any_indexed(status)
  return call('ZLEXCOUNT', key('slices:index'), '[\t' .. status, '(\t' .. status .. '\255') > 0
end

-- Empty when no slice lacks a place or waits. Otherwise it changes with those that do, and with freed room.
local function owed_mark()
  if not (any_indexed('degraded') or any_indexed('waiting')) then return '' end
  return (call('GET', key('slices:owed')) or '') .. ' ' .. (call('GET', key('ledger:freed')) or '')
end
