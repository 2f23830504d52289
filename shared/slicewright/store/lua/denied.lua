-- Which of these command lines the user's ACL forbids, by position from 0. Nothing is run.
local denied = {}
for at, line in ipairs(cjson.decode(ARGV[1])) do
  if not redis.acl_check_cmd(unpack(line)) then denied[#denied + 1] = at - 1 end
end
return denied
