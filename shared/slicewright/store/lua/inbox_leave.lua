-- A reader that is alive clears the count against the first entry, and if it stops, gives up its turn.
if call('GET', key('live:inbox:turn')) ~= ARGV[1] then return end
call('DEL', key('live:inbox:readers'))
if ARGV[2] == '1' then call('DEL', key('live:inbox:turn')) end
