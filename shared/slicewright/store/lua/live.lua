-- Runs one command on a `live:` key, which holds no lasting data. As a script it can run when Redis is full.
return call(ARGV[1], key('live:' .. ARGV[2]), unpack(ARGV, 3))
