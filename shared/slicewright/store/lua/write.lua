-- One command on a key, or none: even then a server that is full or refuses writes turns the script away.
if #ARGV > 0 then return call(ARGV[1], key(ARGV[2]), unpack(ARGV, 3)) end
