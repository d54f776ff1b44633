#!lua
-- Does all that the other scripts need of a server, and leaves nothing. With this shebang, Redis
-- refuses it whenever it would refuse a write.
--
-- KEYS     1  any key with a hash tag
-- reply    1

local undeclared = KEYS[1] .. ':undeclared'
redis.call('TIME')
redis.call('HMGET', undeclared, redis.sha1hex(struct.pack('>I2', 1)), cmsgpack.pack(cjson.decode('1')))
redis.call('ZRANGE', undeclared, 0, 1, 'BYSCORE')
return 1
