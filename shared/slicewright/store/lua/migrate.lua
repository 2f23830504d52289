-- From format 1 to 2 (store/migration.py). Returns 0 if a worker of the earlier release wrote meanwhile.
-- include queue
local change = cjson.decode(ARGV[1])
if call('GET', key('format')) ~= '1' then return 1 end
if (call('GET', key('events:last')) or '') ~= change.events then return 0 end
if call('HLEN', key('jobs')) ~= #change.jobs then return 0 end
for _, job in ipairs(change.jobs) do
  if call('HEXISTS', key('jobs'), job[1]) == 0 then return 0 end
end

for _, name in ipairs({'ledger', 'ledger:changes', 'jobs:waiting', 'jobs:claimed', 'jobs:tokens', 'live:turns'}) do
  call('UNLINK', key(name))
end
for _, command in ipairs(change.commands) do
  command[2] = key(command[2])
  call(unpack(command))
end
for _, job in ipairs(change.jobs) do enqueue(job[1], job[2]) end
local revision = string.format('%d-0', call('INCR', key('ledger:revision')))
call('XADD', key('ledger:changes'), revision, 'mark', change.mark, 'deltas', '[]')
call('SET', key('format'), 2)
return 1
