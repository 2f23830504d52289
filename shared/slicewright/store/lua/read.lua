-- Several reads at one instant. ARGV holds, for each: its length, the command, the key's name and the arguments.
local replies, at = {}, 1
while at <= #ARGV do
  local last = at + ARGV[at]
  replies[#replies + 1] = call(ARGV[at + 1], key(ARGV[at + 2]), unpack(ARGV, at + 3, last))
  at = last + 1
end
return replies
