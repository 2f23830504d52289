-- Write one aggregation. A worker that was paused past its turn finds another revision here, and writes nothing.
-- Returns 1 when it wrote, and another worker was turned away meanwhile.
local token, revision, batches, samples, repeated, applied, due_at, estimator, keys = unpack(ARGV, 1, 9)
local states, figures, appended, rewritten, outlooks, calendars = unpack(ARGV, 10, 15)

if call('GET', key('live:fold')) == token then call('DEL', key('live:fold')) end
if (call('GET', key('background:revision')) or '') ~= revision then return 0 end

-- Each patch is a place and a length, as 32-bit integers, then that many bytes.
local function each(patches, write)
  local at = 1
  while at <= #patches do
    local place, length, start = struct.unpack('<I4I4', patches, at)
    at = start + length
    write(string.format('%d', place), string.sub(patches, start, at - 1))
  end
end

local function patch(name, patches)
  local full = key(name)
  each(patches, function(offset, data) call('SETRANGE', full, offset, data) end)
end

local history, tail = key('background:history:'), key('background:tail:')
patch('background:tracks', states)
patch('background:figures', figures)
patch('background:outlooks', outlooks)
patch('background:calendars', calendars)
each(appended, function(row, data) call('APPEND', tail .. row, data) end)
each(rewritten, function(row, data)
  call('DEL', history .. row, tail .. row)
  if data ~= '' then call('SET', history .. row, data) end
end)

if keys ~= '' then
  call('SET', key('background:keys'), keys)
  call('SET', key('background:layout'), token)
end
if outlooks ~= '' then call('SET', key('background:outlooks:version'), token) end
if calendars ~= '' then call('SET', key('background:calendars:version'), token) end
if figures ~= '' or outlooks ~= '' or calendars ~= '' then call('SET', key('background:version'), token) end
call('SET', key('background:revision'), token)

local state = key('telemetry:state')
call('LTRIM', key('telemetry:inbox'), batches, -1)
call('HINCRBY', state, 'folded', batches)
call('HINCRBY', state, 'backlog', 0 - samples)
call('HSET', state, 'applied', applied, 'due_at', due_at, 'estimator', estimator)
call('HINCRBY', key('telemetry:counts'), 'repeated', repeated)
return call('DEL', key('live:fold-again'))
