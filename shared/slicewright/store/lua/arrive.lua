-- Reads what a change to these slices needs: the time, the latest arrival of a job, and their records.
local records = #ARGV > 0 and call('HMGET', key('slices'), unpack(ARGV)) or {}
return {call('TIME'), call('GET', key('jobs:latest')) or '0', records}
