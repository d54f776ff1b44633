-- The names of a stream's keys, and the positions in a stored summary.
--
-- Every stream script takes KEYS[1], the state hash, and KEYS[2], a key that never exists. On a
-- Cluster the absent key makes a migrating slot answer TRYAGAIN before the script starts, so the
-- keys that are derived here, under the same hash tag, are never half moved when it runs.
-- ARGV[1] is a MessagePack map, whose optional now_ms replaces Redis's clock. The reply is one too.

local request = cmsgpack.unpack(ARGV[1])
local STATE = KEYS[1]
local BASE = string.sub(STATE, 1, -#'state' - 1)
local POINTS, HOURS, DAYS = BASE .. 'points', BASE .. 'hours', BASE .. 'days'
local PROFILES, INBOX, TOPS = BASE .. 'profiles', BASE .. 'inbox', BASE .. 'tops'
local SCORES, CHANGES, PENDING = BASE .. 'scores', BASE .. 'changes', BASE .. 'pending'
local RECEIPTS, OLD_RECEIPTS = BASE .. 'receipts', BASE .. 'receipts:old'
local ALL_TIME = BASE .. 'all:'
local FORMAT, KNOWN_FORMATS = '2', { ['1'] = true, ['2'] = true }
local TIERS = { POINTS, HOURS, DAYS }

local N, DISTINCT, UNSTORED, F1, S1, S2, S3, FLOOR, LEADERS = 1, 2, 3, 4, 8, 11, 14, 17, 18

local function empty_summary()
  return { 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0 }
end

-- Lua's own conversion keeps 14 digits, and some servers write round numbers with an exponent.
local function digits(number)
  return string.format('%d', number)
end

local function step_stem(start)
  return BASE .. 'step:' .. digits(start) .. ':'
end

local function window_stem(length)
  return BASE .. 'window:' .. digits(length) .. ':'
end

local function unlink_table(stem)
  redis.call('UNLINK',
    stem .. 'counts', stem .. 'leaders', stem .. 'symbols', stem .. 'missed', stem .. 'profile')
end

local function reply(status, fields)
  fields = fields or {}
  fields.status = status
  return cmsgpack.pack(fields)
end
