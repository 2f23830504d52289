-- Replaces a slice's record of use, and drops the fresh trials that went into it, unless another process was first.
-- ARGV: the id, the digest of the old record followed by those trials, their bytes, the new record, the two hashes.
local fresh = call('HGET', key(ARGV[6]), ARGV[1]) or ''
local old = call('HGET', key(ARGV[5]), ARGV[1]) or ''
if redis.sha1hex(old .. string.sub(fresh, 1, ARGV[3])) ~= ARGV[2] then return 0 end
call('HSET', key(ARGV[5]), ARGV[1], ARGV[4])
call('HSET', key(ARGV[6]), ARGV[1], string.sub(fresh, ARGV[3] + 1))
return 1
