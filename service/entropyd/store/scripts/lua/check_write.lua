#!lua flags=no-writes
-- Whether write.lua would refuse a request for good. A feed asks all its streams before it writes any.
--
-- KEYS     see lib/layout.lua
-- request  claim = { key, digest }, if it has a key; events
-- reply    ok; key_reused; too_many_events; or a refusal of load_stream
--#include receipts

local stream, refusal = load_stream()
if not stream then return refusal end
local receipt = request.claim and receipts_age_ms(stream) < 2 * RECEIPT_LIFE_MS and find_receipt(stream, request.claim)
if receipt and receipt.digest ~= request.claim.digest then return reply('key_reused') end
if not (receipt or has_room(stream.live, request.events)) then return reply('too_many_events') end
return reply('ok')
