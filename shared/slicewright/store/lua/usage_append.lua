-- Appends trials if the slice is unchanged since it was read, and counts them. Returns the unfolded bytes, or -1.
-- ARGV: the id, the digest of its record, the trials, the number of samples, the hash of fresh trials.
-- include samples
local slice = call('HGET', key('slices'), ARGV[1])
if not slice or redis.sha1hex(slice) ~= ARGV[2] then return -1 end
return append_trials(ARGV[5], ARGV[1], ARGV[3], ARGV[4])
