-- The number of entries in the inbox, and the id of the first.
-- include strays
if not is_stream('inbox') then return {0, ''} end
local first = call('XRANGE', key('inbox'), '-', '+', 'COUNT', 1)[1]
return {call('XLEN', key('inbox')), first and first[1] or ''}
