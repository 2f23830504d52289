-- Applies one transaction (store/transaction.py). Lua errors undo nothing, so every check precedes the first write.
-- include queue
-- include owed
-- include sums
-- include demand
-- include events
-- include samples
local change = cjson.decode(ARGV[1])
local claim, basis = change.claim, change.basis
local KEPT_CHANGES = 5000

local format = tonumber(call('GET', key('format')))
if format and format ~= change.format then return {'format', format} end
if claim and call('HGET', key('jobs:tokens'), claim.job) ~= claim.token then return {'claim_lost'} end

for _, slice in ipairs(change.slices) do
  local text = call('HGET', key('slices'), slice[1])
  if (text and redis.sha1hex(text) or '') ~= slice[2] then return {'slice_changed'} end
end
for _, resource in ipairs(change.impacted) do
  if call('SISMEMBER', key('impacted'), resource[1]) == resource[2] then return {'room_changed'} end
end

for _, mark in ipairs(change.marks) do
  if (call('HGET', key(mark[1]), mark[2]) or '') ~= mark[3] then return {'mark_changed'} end
end
if change.taken and not is_stream('inbox') then return {'mark_changed'} end

local topology = call('GET', key('topology:version')) or ''
if (change.replaces or topology) ~= topology then return {'topology_changed'} end

if basis then
  if basis[1] ~= topology then return {'topology_changed'} end
  if #change.grown > 0 and change.standing ~= 'ahead_of_backlog' and (repair_due() or owed_mark() ~= basis[5]) then
    return {'room_changed'}
  end
  if #change.grown > 0 and change.standing == 'new' then
    for _, job in ipairs(call('ZRANGE', key('live:turns'), 0, -1)) do
      if claim and job == claim.job then break end
      if (tonumber(call('ZSCORE', key('jobs:claimed'), job)) or 0) > now_ms() then return {'not_our_turn'} end
    end
  end
  if basis[2] ~= (call('GET', key('background:version')) or '') then return {'room_changed'} end
  if not in_history(basis[3], basis[4]) then return {'room_changed'} end
  for _, resource in ipairs(change.grown) do
    if (tonumber(call('HGET', key('ledger:grown'), resource)) or 0) > tonumber(basis[3]) then
      return {'room_changed'}
    end
  end
end
if change.depth and call('HLEN', key('jobs')) >= change.depth then
  -- A tenant with few jobs of its own is not turned away for the flood of another.
  local own = 0
  for _, queue in ipairs(change.own_queues) do
    own = own + call('ZLEXCOUNT', key('jobs:waiting'), queue_range(queue))
  end
  if #change.own_queues == 0 or own >= change.depth / 100 then return {'queue_full'} end
end
if change.backlog and samples_waiting() >= change.backlog then return {'telemetry_backlog'} end

if not format then call('SET', key('format'), change.format) end

if #change.deltas > 0 then
  local revision, frees = string.format('%d', call('INCR', key('ledger:revision'))), false
  for _, delta in ipairs(change.deltas) do
    if add('ledger', delta[1], delta[2]) then call('HDEL', key('ledger'), delta[1]) end
    frees = frees or string.sub(delta[2], 1, 1) == '-'
  end
  if frees then call('INCR', key('ledger:freed')) end
  for _, resource in ipairs(change.grown) do call('HSET', key('ledger:grown'), resource, revision) end
  call('XADD', key('ledger:changes'), 'MAXLEN', '~', KEPT_CHANGES, revision .. '-0',
    'mark', change.mark, 'deltas', cjson.encode(change.deltas))
end

for _, tenant in ipairs(change.tenants) do
  if call('HEXISTS', key('tenants:marks'), tenant) == 1 then call('HSET', key('tenants:marks'), tenant, change.mark) end
end
for _, tenant in ipairs(change.lessened) do -- Requests that wait for its quota are tried again.
  if call('HEXISTS', key('tenants:marks'), tenant) == 1 then
    call('HINCRBY', key('live:freed'), tenant, 1)
    call('INCR', key('ledger:freed'))
  end
end
if change.demand then note_demand(change.demand, change.mark) end
for _, counter in ipairs(change.counters) do add('counters', counter[1], counter[2]) end
for _, command in ipairs(change.commands) do
  command[2] = key(command[2])
  for at = 3, #command do
    if type(command[at]) == 'number' then command[at] = ARGV[command[at]] end
  end
  call(unpack(command))
end

local done = {'done'}
for _, batch in ipairs(change.batches) do append_batch(ARGV[batch[1]], batch[2]) end
for at, trials in ipairs(change.trials) do
  done[at + 1] = append_trials(trials[1], trials[2], ARGV[trials[3]], trials[4])
end
publish(change.events)

if claim and claim.finishes then
  remove_job(claim.job)
elseif claim and claim.requeues then
  unclaim(claim.job)
  call('HDEL', key('jobs:attempts'), claim.job)
elseif claim then
  call('ZREM', key('live:turns'), claim.job)
  call('HSET', key('jobs:attempts'), claim.job, 1) -- A job that makes progress is not the cause of a crash.
end
for _, job in ipairs(change.jobs) do enqueue(job[1], job[2]) end
if change.latest and tonumber(change.latest) > (tonumber(call('GET', key('jobs:latest'))) or 0) then
  call('SET', key('jobs:latest'), change.latest)
end

redis.pcall('PUBLISH', key('commits'), claim and claim.finishes and claim.job or '') -- An ACL may forbid it.
return done
