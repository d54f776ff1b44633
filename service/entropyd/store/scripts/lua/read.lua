#!lua flags=no-writes
-- A stream's settings and summaries. The cost does not depend on the stream's size.
--
-- KEYS     see lib/layout.lua
-- request  trend  also give what scoring needs: trend, touched, delays and punctual_since
--          size   give bytes: 'now', or 'lately' if an earlier measure will do
-- reply    ok: is_expired, late = { events, when the last came }, bytes,
--              settings, created_ms, updated_ms, clock, floors, all, unsketched, derived, spreads, lag = { newest, since },
--              steps (kept), past (changes when a finished step does, or a step finishes),
--              overflow = { events, they may overlap the table, filed },
--              windows = { { length, from, to, summary, behind } }
--          or a refusal of load_stream
--#include view

local stream, refusal = load_sound_stream()
if not stream then return refusal end
return reply('ok', view_of(stream))
