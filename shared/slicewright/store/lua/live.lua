-- One command on an expendable key. As a script it can get through when Redis is full.
return call(ARGV[1], key('live:' .. ARGV[2]), unpack(ARGV, 3))
