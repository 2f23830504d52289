-- Appends trials if the slice is unchanged since it was read, and counts them. Returns the unfolded bytes, or -1.
-- ARGV: the id, the digest of its record, the trials, the number of samples, the hash of fresh trials.
local slice = call('HGET', key('slices'), ARGV[1])
if not slice or redis.sha1hex(slice) ~= ARGV[2] then return -1 end
local fresh = (call('HGET', key(ARGV[5]), ARGV[1]) or '') .. ARGV[3]
call('HSET', key(ARGV[5]), ARGV[1], fresh)
call('HINCRBY', key('counters'), 'usage samples', ARGV[4])
return #fresh
