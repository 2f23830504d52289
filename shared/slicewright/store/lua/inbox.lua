-- Takes or keeps the turn to read the inbox, and reads its first entries, which stay there. False if another has it.
-- ARGV: a token, the turn's milliseconds, the most entries, the bytes after which to stop, and those of one entry.
-- include strays
local token, lease, most, budget, largest = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
local MOST_FIELDS = 8
local turn = key('live:inbox:turn')
local ours = call('GET', turn) == token
if not ours and standing('live:inbox:turn', lease) then return false end
local left = call('PTTL', turn)
if not ours or left < lease / 2 or left > tonumber(lease) then call('SET', turn, token, 'PX', lease) end

local displaced, entries, after = displace('inbox'), {}, '-'
while #entries < (ours and most or 1) and budget > 0 do
  local entry, size = call('XRANGE', key('inbox'), after, '+', 'COUNT', 1)[1], 0
  if not entry then break end
  for _, part in ipairs(entry[2]) do size = size + #part end
  local fields = size <= largest and {unpack(entry[2], 1, math.min(#entry[2], 2 * MOST_FIELDS))} or {}
  entries[#entries + 1], budget, after = {entry[1], fields}, budget - size, '(' .. entry[1]
  if entry[1] == LAST_ID then break end
end
-- Each reader that takes over counts against the first entry, which may be what ended the one before.
local readers = #entries > 0 and not ours and call('HINCRBY', key('live:inbox:readers'), entries[1][1], 1) or 0
if #entries == 0 then call('DEL', key('live:inbox:readers'), key('live:inbox:counted')) end -- Others took them out.
return {call('HGET', key('inbox:marks'), 'taken') or '', entries, readers, displaced and 1 or 0, call('TIME')}
