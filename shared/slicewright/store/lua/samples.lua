-- Storing telemetry, for the scripts of the API and for the commit that takes it from the inbox.
local RUNS_MS = 2 * 86400 * 1000 -- Longer than any feed's step. Drops the runs of resources that are gone.

local function samples_waiting() return tonumber(call('HGET', key('telemetry:state'), 'backlog') or 0) end

-- `notes` has the batch's `size`, the changed `runs` of high samples, and the `counts` by outcome.
local function append_batch(batch, notes)
  if notes.size > 0 then
    call('RPUSH', key('telemetry:inbox'), batch)
    call('HINCRBY', key('telemetry:state'), 'backlog', notes.size)
    call('HINCRBY', key('telemetry:state'), 'received', 1)
  end
  local runs = key('live:high-runs')
  for resource, times in pairs(notes.runs) do
    if times == '' then call('HDEL', runs, resource) else call('HSET', runs, resource, times) end
  end
  if next(notes.runs) then call('PEXPIRE', runs, RUNS_MS) end
  for outcome, count in pairs(notes.counts) do call('HINCRBY', key('telemetry:counts'), outcome, count) end
end

-- Adds to a slice's fresh trials in the hash `name`. Returns their bytes.
local function append_trials(name, id, trials, samples)
  local fresh = (call('HGET', key(name), id) or '') .. trials
  call('HSET', key(name), id, fresh)
  call('HINCRBY', key('counters'), 'usage samples', samples)
  return #fresh
end
