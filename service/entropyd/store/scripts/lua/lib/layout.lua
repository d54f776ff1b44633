-- The names of a stream's keys, and the positions in a stored summary.
--
-- A stream script takes two KEYS: the state hash, and a key that never exists. On a Cluster the absent
-- key makes a migrating slot answer TRYAGAIN before the script starts, so the keys that are derived
-- here, under the same hash tag, are never half moved when it runs. ARGV[1] is the request, a
-- MessagePack map whose optional now_ms replaces Redis's clock. The reply is such a map too.
--
-- A call may bring several streams, each with its two keys and its request, and gets a list of replies.
-- Defining a script's functions takes as long as a small read, and is then done once for all.

local FORMAT, KNOWN_FORMATS = '2', { ['1'] = true, ['2'] = true }
local request, BASE, STATE, ALL_TIME, POINTS, HOURS, DAYS, TIERS, PROFILES, INBOX, TOPS
local SCORES, CHANGES, PENDING, RECEIPTS, OLD_RECEIPTS

-- loading.py hands this the body of the script.
local function for_each_stream(body)
  local replies = {}
  for i = 1, #KEYS / 2 do
    request, STATE = cmsgpack.unpack(ARGV[i]), KEYS[2 * i - 1]
    BASE = string.sub(STATE, 1, -#'state' - 1)
    ALL_TIME, POINTS, HOURS, DAYS = BASE .. 'all:', BASE .. 'points', BASE .. 'hours', BASE .. 'days'
    TIERS = { POINTS, HOURS, DAYS }
    PROFILES, INBOX, TOPS = BASE .. 'profiles', BASE .. 'inbox', BASE .. 'tops'
    SCORES, CHANGES, PENDING = BASE .. 'scores', BASE .. 'changes', BASE .. 'pending'
    RECEIPTS, OLD_RECEIPTS = BASE .. 'receipts', BASE .. 'receipts:old'
    replies[i] = body()
  end
  return replies
end

-- A table that converts each key that it is asked for, once in a call.
local function remembering(convert)
  return setmetatable({}, {
    __index = function(known, given)
      known[given] = convert(given)
      return rawget(known, given)
    end,
  })
end

local N, DISTINCT, UNSTORED, F1, S1, S2, S3, FLOOR, LEADERS = 1, 2, 3, 4, 8, 11, 14, 17, 18

local function empty_summary()
  return { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 }
end

-- Lua's own conversion keeps 14 digits, and some servers write round numbers with an exponent.
local text_of = remembering(function(number) return string.format('%d', number) end)

local function digits(number)
  return text_of[number]
end

local function step_stem(start)
  return BASE .. 'step:' .. digits(start) .. ':'
end

local function window_stem(length)
  return BASE .. 'window:' .. digits(length) .. ':'
end

local function leaving_key(window)
  return window_stem(window.length) .. 'leaving'
end

local function unlink_table(stem)
  redis.call('UNLINK', stem .. 'counts', stem .. 'leaders',
    stem .. 'symbols', stem .. 'missed', stem .. 'profile', stem .. 'leaving')
end

local function reply(status, fields)
  fields = fields or {}
  fields.status = status
  return cmsgpack.pack(fields)
end
