"""Which values came together in a feed's records. Its streams count each field apart."""
