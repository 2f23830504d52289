-- Runs around every script that writes, and notes what it changed in `live:journal`. From those notes a copy that is
-- read in many steps catches up (store/point_in_time.py), and the API knows whether replicas have anything to confirm.
local KEPT_ENTRIES, KEPT_MS = 20000, 15000

local READS = {
  EXISTS = 1, GET = 1, GETRANGE = 1, HEXISTS = 1, HGET = 1, HGETALL = 1, HKEYS = 1, HLEN = 1, HMGET = 1, HSCAN = 1,
  HVALS = 1, LINDEX = 1, LLEN = 1, LRANGE = 1, MGET = 1, PTTL = 1, PUBLISH = 1, SCARD = 1, SISMEMBER = 1,
  SMEMBERS = 1, STRLEN = 1, TIME = 1, TYPE = 1, XLEN = 1, XRANGE = 1, XREVRANGE = 1, ZCARD = 1, ZCOUNT = 1,
  ZLEXCOUNT = 1, ZMSCORE = 1, ZRANGE = 1, ZRANGEBYLEX = 1, ZRANGEBYSCORE = 1, ZRANK = 1, ZREVRANGE = 1, ZSCORE = 1,
}
-- These answer 0 if nothing changed.
local COUNTS = {DEL = 1, HDEL = 1, SADD = 1, SREM = 1, UNLINK = 1, XTRIM = 1, ZREM = 1, ZREMRANGEBYSCORE = 1}
local AT_ENDS = {RPUSH = 1, XADD = 1, XTRIM = 1}
local ALL_KEYS = {COPY = 1, DEL = 1, RENAME = 1, UNLINK = 1}
-- Where the first member is among the arguments after the key. An option or score taken for one does no harm.
local FIRST_MEMBER = {
  HSET = 1, HSETNX = 1, HDEL = 1, HINCRBY = 1, HINCRBYFLOAT = 1, SADD = 1, SREM = 1, ZREM = 1, ZADD = 2, ZINCRBY = 2,
}
local WITH_VALUES = {HSET = 1, HSETNX = 1, HINCRBY = 1, HINCRBYFLOAT = 1, ZPOPMIN = 1}

-- By key: the members that changed, 'ends' or 'whole'. The last is right for any command not listed above.
local touched, type, select, execute = {}, type, select, redis.call

local function add(members, member)
  members[#members + 1] = type(member) == 'number' and string.format('%.17g', member) or member
end

local function note(reply, command, full, ...)
  local first = FIRST_MEMBER[command]
  if first or command == 'ZPOPMIN' then
    local members, step = touched[full] or {}, WITH_VALUES[command] and 2 or 1
    if type(members) ~= 'table' then return end
    touched[full] = members
    if first and select('#', ...) < first + step then return add(members, (select(first, ...))) end
    local found = first and {...} or reply
    for at = first or 1, #found, step do add(members, found[at]) end
  elseif ALL_KEYS[command] then
    for _, name in ipairs({full, ...}) do touched[name] = 'whole' end
  else
    touched[full] = AT_ENDS[command] and touched[full] ~= 'whole' and 'ends' or 'whole'
  end
end

call = function(command, ...)
  if READS[command] then return execute(command, ...) end
  local reply = execute(command, ...)
  if reply ~= 0 or not COUNTS[command] then note(reply, command, ...) end
  return reply
end

local function journaled(reply)
  local changes = {}
  for full, how in pairs(touched) do
    local name = string.sub(full, #KEYS[1] + 1)
    if string.sub(name, 1, 5) ~= 'live:' and #how > 0 then changes[name] = how end
  end
  if next(changes) then
    -- Each entry names the one before it, so that a reader sees a gap or another history.
    local journal, last = key('live:journal'), key('live:journal:last')
    local id = redis.call('XADD', journal, 'MAXLEN', '~', KEPT_ENTRIES, '*',
      'after', redis.call('GET', last) or '0-0', 'changes', cjson.encode(changes))
    redis.call('SET', last, id)
    redis.call('XTRIM', journal, 'MINID', '~', string.format('%d', math.max(0, string.match(id, '%d+') - KEPT_MS)))
  end
  return reply
end

