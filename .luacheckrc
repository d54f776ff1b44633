-- Redis runs Lua 5.1 with these globals and no others. `require` is supplied by store/scripts/loading.py.
stds.redis = {
  read_globals = {
    'ARGV', 'KEYS', 'cjson', 'cmsgpack', 'redis', 'struct', 'require',
    'ipairs', 'pairs', 'setmetatable', 'tonumber', 'type', 'unpack', 'math', 'string', 'table',
  },
}
std = 'redis'
max_line_length = 120
max_cyclomatic_complexity = 12
