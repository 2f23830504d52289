-- Extends a claim's lease, unless the job has passed to another worker. With `refund`, the attempt is not counted.
local id, token, lease, refund = unpack(ARGV)
if call('HGET', key('jobs:tokens'), id) ~= token then return 0 end
call('ZADD', key('jobs:claimed'), now_ms() + lease, id)
if refund == '1' then call('HINCRBY', key('jobs:attempts'), id, -1) end
return 1
