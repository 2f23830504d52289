-- Whole numbers of any size in a hash. HINCRBY stops at 64 bits, and an error would leave half a commit behind.
local function long_sum(a, b)
  local limbs, carry, text = {}, 0, ''
  for _, number in ipairs({a, b}) do
    local sign, digits = string.match(number, '^(-?)(%d+)')
    for i = 1, math.ceil(#digits / 9) do
      limbs[i] = (limbs[i] or 0) + tonumber(sign .. string.sub(digits, -9 * i, 8 - 9 * i))
    end
  end
  for _, limb in ipairs(limbs) do
    text, carry = string.format('%09d', (limb + carry) % 1e9) .. text, math.floor((limb + carry) / 1e9)
  end
  if carry >= 0 then return string.match(string.format('%d', carry) .. text, '^0*(%d+)$') end
  local function negated(number) return string.match(number, '^-(.*)') or '-' .. number end
  return '-' .. long_sum(negated(a), negated(b))
end

-- Returns whether the sum is zero.
local function add(name, field, amount)
  local small, sum = pcall(call, 'HINCRBY', key(name), field, amount)
  if small then return sum == 0 end
  sum = long_sum(call('HGET', key(name), field) or '0', amount)
  call('HSET', key(name), field, sum)
  return sum == '0'
end
