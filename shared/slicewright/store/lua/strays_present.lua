-- What other programs wrote in the wrong place, and is still there.
-- include strays
local found = {}
for _, name in ipairs({'inbox', 'events'}) do
  if not is_stream(name) then found[#found + 1] = 'the key ' .. name .. ' is not a stream' end
end
local after = '(' .. (call('GET', key('events:last')) or '0') .. '-0'
for _, entry in ipairs(is_stream('events') and call('XRANGE', key('events'), after, '+', 'COUNT', 5) or {}) do
  found[#found + 1] = 'the entry ' .. entry[1] .. ' in the stream events is not an event'
end
return found
