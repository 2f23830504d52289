-- All that a change to these slices starts from: the time, the last arrival, and their records.
local records = #ARGV > 0 and call('HMGET', key('slices'), unpack(ARGV)) or {}
return {call('TIME'), call('GET', key('jobs:latest')) or '0', records}
