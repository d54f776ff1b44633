"""Reading logs as they grow and rotate, and carrying on after a restart.

follower.py   which files to read, and when
open_log.py   one file, and the place reached in it
rotation.py   finding what rotation has done with a file
ledger.py     those places on disk, with what has yet to be confirmed
"""
