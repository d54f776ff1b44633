#!lua flags=allow-oom
-- Add a stream that exists to the list of streams, whatever the limit. It runs while Redis is full, because
-- no sweep would ever reach a stream that is not listed.
--
-- KEYS     1  the list, as in register.lua
-- ARGV     1  the name
-- reply    none

redis.call('ZADD', KEYS[1], 0, ARGV[1])
