-- Runs one command on a key. Without arguments it only tests whether Redis accepts writes.
if #ARGV > 0 then return call(ARGV[1], key(ARGV[2]), unpack(ARGV, 3)) end
