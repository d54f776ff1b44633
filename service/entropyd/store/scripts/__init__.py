"""The Lua scripts, and the Python side of each: keys, requests and replies."""
