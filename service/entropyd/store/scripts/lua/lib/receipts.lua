-- What keyed requests have stored. Receipts age in two hashes, so that an hour's worth goes in one
-- UNLINK. No key has a TTL: a volatile-* eviction policy then finds nothing to drop.
--
-- Nearly every request is stored at once and on time. Its receipt is 20 bytes, and shares a field
-- with others, since a field of its own would cost three times that. The rest have `key:KEY`.
--#include stream

local RECEIPT_LIFE_MS = 3600 * 1000
local SHORT, SHORT_BYTES, SECONDS_WRAP = '>c8c6I2I4', 20, 2 ^ 16

local function hashed(text)
  local hex = redis.sha1hex(text)
  local high, low = tonumber(string.sub(hex, 1, 8), 16), tonumber(string.sub(hex, 9, 16), 16)
  return struct.pack('>I4I4', high, low), string.sub(hex, 17, 20)
end

-- The claim's receipt, if it is under an hour old.
local function find_receipt(stream, claim)
  claim.id, claim.bucket = hashed(claim.key)
  claim.mark = string.sub(hashed(claim.digest), 1, 6)
  for _, key in ipairs({ RECEIPTS, OLD_RECEIPTS }) do
    local long, shorts = unpack(redis.call('HMGET', key, 'key:' .. claim.key, claim.bucket))
    local at = shorts and string.find(shorts, claim.id, 1, true)
    if at and at % SHORT_BYTES == 1 then
      local _, mark, second, events = struct.unpack(SHORT, shorts, at)
      -- A clock that was set back makes a receipt look almost a whole turn old.
      local age = (math.floor(stream.now_ms / 1000) - second + 3600) % SECONDS_WRAP - 3600
      if 1000 * age <= RECEIPT_LIFE_MS then
        local digest = mark == claim.mark and claim.digest or ''
        return { digest = digest, to = 0, done = true, events = events, late = 0, cutoff = 0 }
      end
    end
    local receipt = long and cmsgpack.unpack(long)
    if receipt and stream.now_ms - receipt.at_ms <= RECEIPT_LIFE_MS then return receipt end
  end
end

local function keep_receipt(stream, claim, receipt)
  if claim.from > 0 or not claim.done or receipt.late > 0 or receipt.too_old or claim.events >= 2 ^ 32 then
    redis.call('HSET', RECEIPTS, 'key:' .. claim.key, cmsgpack.pack(receipt))
    return
  end
  local second = math.floor(stream.now_ms / 1000) % SECONDS_WRAP
  local short = struct.pack(SHORT, claim.id, claim.mark, second, claim.events)
  redis.call('HSET', RECEIPTS, claim.bucket, short .. (redis.call('HGET', RECEIPTS, claim.bucket) or ''))
end

local function receipts_age_ms(stream)
  local since = stream.live.receipts_since_ms
  return since and stream.now_ms - since or 0
end

local function age_receipts(stream)
  local live, age = stream.live, receipts_age_ms(stream)
  if age < RECEIPT_LIFE_MS then return end
  redis.call('UNLINK', OLD_RECEIPTS)
  if age < 2 * RECEIPT_LIFE_MS and redis.call('EXISTS', RECEIPTS) == 1 then
    redis.call('RENAME', RECEIPTS, OLD_RECEIPTS)
    live.receipts_since_ms = live.receipts_since_ms + RECEIPT_LIFE_MS
  else
    redis.call('UNLINK', RECEIPTS)
    live.receipts_since_ms = nil
  end
  stream.changed = true
end
