-- Runs around every script that writes, and notes what it changed in `live:journal`. From those notes a copy that is
-- read in many steps catches up (store/point_in_time.py), and the API knows whether replicas have anything to confirm.
local KEPT_ENTRIES, KEPT_MS = 20000, 15000

local function set_of(words)
  local set = {}
  for word in string.gmatch(words, '%S+') do set[word] = true end
  return set
end

local READS = set_of [[EXISTS GET GETRANGE HEXISTS HGET HGETALL HKEYS HLEN HMGET HSCAN HVALS LINDEX LLEN LRANGE MGET
  PTTL PUBLISH SCARD SISMEMBER SMEMBERS SRANDMEMBER STRLEN TIME TYPE XLEN XRANGE XREVRANGE ZCARD ZCOUNT ZLEXCOUNT
  ZMSCORE ZRANGE ZRANGEBYLEX ZRANGEBYSCORE ZRANK ZREVRANGE ZSCORE]]
local COUNTS = set_of 'DEL HDEL SADD SREM UNLINK XTRIM ZREM ZREMRANGEBYSCORE' -- These answer 0 if nothing changed.
local AT_ENDS = set_of 'RPUSH XADD XTRIM'
local ALL_KEYS = set_of 'COPY DEL RENAME UNLINK'
-- Where the members are among the arguments after the key: the first, the step and, if not at the end, the last.
-- A score that is taken for a member does no harm.
local MEMBERS = {
  HSET = {1, 2}, HDEL = {1, 1}, HINCRBY = {1, 1, 1}, HINCRBYFLOAT = {1, 1, 1}, HSETNX = {1, 1, 1},
  SADD = {1, 1}, SREM = {1, 1}, ZREM = {1, 1}, ZINCRBY = {2, 1}, ZADD = {2, 1},
}

-- By key: the members that changed, 'ends' or 'whole'. The last is right for any command not listed above.
local touched, expendable = {}, key('live:')

local function touch(full, how)
  if string.sub(full, 1, #expendable) == expendable then return nil end
  if not touched[full] or how == 'whole' then touched[full] = how or {} end
  return touched[full]
end

local function note(reply, command, full, ...)
  local places = MEMBERS[command]
  if places or command == 'ZPOPMIN' then
    local members, found = touch(full), places and {...} or reply
    if type(members) ~= 'table' then return end
    places = places or {1, 2}
    for at = places[1], places[3] or #found, places[2] do
      local member = found[at]
      members[#members + 1] = type(member) == 'number' and string.format('%.17g', member) or member
    end
  elseif ALL_KEYS[command] then
    for _, name in ipairs({full, ...}) do touch(name, 'whole') end
  else
    touch(full, AT_ENDS[command] and 'ends' or 'whole')
  end
end

call = function(command, ...)
  local reply = redis.call(command, ...)
  if not READS[command] and not (reply == 0 and COUNTS[command]) then note(reply, command, ...) end
  return reply
end

local function journaled(reply)
  local changes = {}
  for full, how in pairs(touched) do changes[string.sub(full, #KEYS[1] + 1)] = how end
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

