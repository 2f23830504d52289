-- Store a batch of samples, and count what was left out of it. Returns the latest batch's number, or -1 if refused.
-- ARGV: an announcement, the batch, its notes as JSON, and the most samples that may wait.
-- include events
-- include samples
local notes = cjson.decode(ARGV[4])
if notes.size > 0 and samples_waiting() >= tonumber(ARGV[5]) then return -1 end
append_batch(ARGV[3], notes)
announce()
return tonumber(call('HGET', key('telemetry:state'), 'received') or 0)
