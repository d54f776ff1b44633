#!lua flags=allow-oom
-- Give a stream that lost its state hash a new one, for repair to fill in.
--
-- KEYS     see lib/layout.lua
-- request  settings  as JSON; sealed_before  the start of the oldest step that still has counts
-- reply    ok, also if the stream has a state; or another refusal of load_stream
--#include create

local stream, refusal = load_stream()
if stream then return reply('ok') end
if cmsgpack.unpack(refusal).status ~= 'damaged' then return refusal end

stream = create_stream(request.settings, clock_ms())
local live, sealed = stream.live, request.sealed_before
live.closed_before, live.sealed_before, live.lost_before = sealed, sealed, sealed
live.updated_ms, live.receipts_since_ms = stream.now_ms, stream.now_ms
save_stream(stream)
return reply('ok')
