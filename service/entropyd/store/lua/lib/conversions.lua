-- Conversions that a call makes many times over. Looking a result up costs less than making it again.

-- Returns a table that converts each key when it is first asked for.
local function memoised(convert)
  return setmetatable({}, {
    __index = function(known, given)
      local converted = convert(given)
      known[given] = converted
      return converted
    end,
  })
end

return {
  memoised = memoised,
  -- Lua's own conversion keeps 14 digits, and some servers write round numbers with an exponent.
  text_of = memoised(function(number) return string.format('%d', number) end),
  number_of = memoised(tonumber),
}
