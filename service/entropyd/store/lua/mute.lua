#!lua flags=allow-oom
-- Mute a prefix, and forget the mutes that have run out. It runs while Redis is full, as a flood may have made it.
--
-- KEYS     1  a sorted set of prefixes, by the second at which their mute ends
-- ARGV     1  the prefix
--          2  the second at which its mute ends
--          3  the present second
-- reply    1 if the prefix was not muted, or else 0

redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[3])
return redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1])
