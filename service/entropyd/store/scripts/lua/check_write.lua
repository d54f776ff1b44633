#!lua
-- Whether write.lua would refuse a request. One that goes to several streams or shards asks all first.
-- It writes nothing, but without that flag Redis refuses it whenever it would refuse a write.
--
-- KEYS     see lib/layout.lua
-- request  claim = { key, digest }, if it has a key; events; shards, if it assumes a number
-- reply    ok; key_reused; too_many_events; layout_changed; paused; or a refusal of load_stream
--#include receipts

request.despite_pending = true
local stream, refusal = load_sound_stream()
if not stream then return refusal end
if request.shards and not has_layout(stream) then return reply('layout_changed') end
local receipt = request.claim and receipts_age_ms(stream) < 2 * RECEIPT_LIFE_MS and find_receipt(stream, request.claim)
if receipt and receipt.digest ~= request.claim.digest then return reply('key_reused') end
if not (receipt or has_room(stream.live, request.events)) then return reply('too_many_events') end
return reply(is_paused(stream) and 'paused' or 'ok')
