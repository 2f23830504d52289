-- Replaces a slice's record of use and its sums, and drops the fresh trials that went into them, unless another process
-- was first. ARGV: the id, the digest of the old record followed by those trials, their bytes, the new record, the three
-- hashes, the slice's name in the billing records, the new sums.
local fresh = call('HGET', key(ARGV[6]), ARGV[1]) or ''
local old = call('HGET', key(ARGV[5]), ARGV[1]) or ''
if redis.sha1hex(old .. string.sub(fresh, 1, ARGV[3])) ~= ARGV[2] then return 0 end
call('HSET', key(ARGV[5]), ARGV[1], ARGV[4])
call('HSET', key(ARGV[6]), ARGV[1], string.sub(fresh, ARGV[3] + 1))
if call('ZSCORE', key('billing:slices'), ARGV[8]) then call('HSET', key(ARGV[7]), ARGV[8], ARGV[9]) end
return 1
