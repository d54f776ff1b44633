-- What has been stored already, so that nothing counts twice.
--
-- State: the hashes `receipts` and `receipts:old`, and live.receipts_since_ms, when the first was begun.
-- Each hour one replaces the other, so that an hour's worth goes in one UNLINK. No key has a TTL, and a
-- volatile-* eviction policy then finds nothing to drop. Their fields are:
--   call:WRITER      { sequence, reply } of a worker's last call, which it sends again if the reply is lost
--   key:KEY          the receipt of a request with an Idempotency-Key, if it was sliced or had late events
--   four hex digits  the short receipts of all other such requests, by their key's hash. A field for each
--                    would take three times the memory.
local Receipts = {}

local LIFE_S = 3600
local LIFE_MS = 1000 * LIFE_S
-- A short receipt: the hashes of the key and of the request's digest, the second modulo 2^16, and the events.
local SHORT_LAYOUT, SHORT_BYTES = '>c8c6I2I4', 20
local SECONDS_WRAP, SHORT_EVENTS_LIMIT = 2 ^ 16, 2 ^ 32

local function both_hashes(stream)
  return { stream.keys.receipts, stream.keys['receipts:old'] }
end

local function age_ms(stream)
  return stream.now_ms - (stream.live.receipts_since_ms or stream.now_ms)
end

local function put(stream, field, value)
  stream.live.receipts_since_ms = stream.live.receipts_since_ms or stream.now_ms
  redis.call('HSET', stream.keys.receipts, field, value)
end

function Receipts.drop_old(stream)
  local live, age = stream.live, age_ms(stream)
  if age < LIFE_MS then return end
  local newer, older = unpack(both_hashes(stream))
  redis.call('UNLINK', older)
  if age < 2 * LIFE_MS and redis.call('EXISTS', newer) == 1 then
    redis.call('RENAME', newer, older)
    live.receipts_since_ms = live.receipts_since_ms + LIFE_MS
  else
    redis.call('UNLINK', newer)
    live.receipts_since_ms = nil
  end
  stream.is_changed = true
end

-- Returns the sequence number and the packed reply of a writer's last call, or nil.
function Receipts.last_call(stream, writer)
  for _, key in ipairs(both_hashes(stream)) do
    local stored = redis.call('HGET', key, 'call:' .. writer)
    if stored then return unpack(cmsgpack.unpack(stored)) end
  end
  return nil
end

function Receipts.keep_call(stream, writer, sequence, packed_reply)
  put(stream, 'call:' .. writer, cmsgpack.pack({ sequence, packed_reply }))
end

local function first_bytes(hex, count)
  local high, low = tonumber(string.sub(hex, 1, 8), 16), tonumber(string.sub(hex, 9, 16), 16)
  return string.sub(struct.pack('>I4I4', high, low), 1, count)
end

-- Returns the field that a claim's short receipt is in, and the two hashes that it begins with.
local function short_form(claim)
  local key_hex = redis.sha1hex(claim.key)
  return string.sub(key_hex, 17, 20), first_bytes(key_hex, 8), first_bytes(redis.sha1hex(claim.digest), 6)
end

local function find_short(stream, claim, receipts, key_hash, digest_hash)
  local at = string.find(receipts, key_hash, 1, true)
  if not at or at % SHORT_BYTES ~= 1 then return nil end
  local _, stored_digest_hash, second, events = struct.unpack(SHORT_LAYOUT, receipts, at)
  local age_s = (math.floor(stream.now_ms / 1000) - second) % SECONDS_WRAP
  -- If the clock was set back a little, the receipt seems almost SECONDS_WRAP old.
  if age_s > LIFE_S and age_s < SECONDS_WRAP - LIFE_S then return nil end
  local receipt = { digest = claim.digest, to = 0, done = true, events = events, late = 0, cutoff = 0 }
  if stored_digest_hash ~= digest_hash then receipt.digest = 'that of another request' end
  return receipt
end

-- Returns the receipt that a claim's key has, if it is under an hour old.
function Receipts.find(stream, claim)
  if age_ms(stream) >= 2 * LIFE_MS then return nil end -- Upkeep has yet to drop them.
  local short_field, key_hash, digest_hash = short_form(claim)
  for _, key in ipairs(both_hashes(stream)) do
    local long, shorts = unpack(redis.call('HMGET', key, 'key:' .. claim.key, short_field))
    local short = shorts and find_short(stream, claim, shorts, key_hash, digest_hash)
    if short then return short end
    local receipt = long and cmsgpack.unpack(long)
    if receipt and stream.now_ms - receipt.at_ms <= LIFE_MS then return receipt end
  end
  return nil
end

-- Returns the receipts that the claims carry on from, by position, and a list of those that contradict
-- their claims, each as { the claim's index from 0, receipt }.
function Receipts.check_claims(stream, claims)
  local earlier, contradicting = {}, {}
  for position, claim in ipairs(claims) do
    local receipt = Receipts.find(stream, claim)
    earlier[position] = receipt
    if receipt and (receipt.digest ~= claim.digest or receipt.done or receipt.to ~= claim.from) then
      table.insert(contradicting, { position - 1, receipt })
    end
  end
  return earlier, contradicting
end

local function events_in(claim, starts)
  local is_listed, total = {}, 0
  for _, start in ipairs(starts) do is_listed[start] = true end
  for _, step in ipairs(claim.steps) do
    local start, events = unpack(step)
    if is_listed[start] then total = total + events end
  end
  return total
end

-- `earlier` is the receipt of the request's earlier slices, if it had any. `steps` is what
-- Lateness.take_late returned.
function Receipts.keep(stream, claim, earlier, steps)
  earlier = earlier or {}
  local late = (earlier.late or 0) + events_in(claim, steps.late)
  local too_old = (earlier.too_old or 0) + events_in(claim, steps.too_old)
  local is_whole = claim.from == 0 and claim.done
  if is_whole and late == 0 and too_old == 0 and claim.events < SHORT_EVENTS_LIMIT then
    local field, key_hash, digest_hash = short_form(claim)
    local second = math.floor(stream.now_ms / 1000) % SECONDS_WRAP
    local others = redis.call('HGET', stream.keys.receipts, field) or ''
    put(stream, field, struct.pack(SHORT_LAYOUT, key_hash, digest_hash, second, claim.events) .. others)
    return
  end
  local receipt = {
    digest = claim.digest, to = claim.to, done = claim.done, events = claim.events, cutoff = claim.cutoff,
    late = late, at_ms = stream.now_ms,
  }
  if too_old > 0 then receipt.too_old = too_old end
  put(stream, 'key:' .. claim.key, cmsgpack.pack(receipt))
end

return Receipts
