"""Reading logs as they grow and rotate, and carrying on after a restart.

follower.py   which files to read, and when
open_log.py   one file, and the place reached in it
rotation.py   the names that rotation gives, and reading a file that it may have compressed
copies.py     finding the rotated copies beside the logs
history.py    remembering which of those have been read
rotated.py    deciding which of them were missed
outages.py    saying what may be lost for good
ledger.py     the places and the history on disk, with what has yet to be confirmed

A file is known by its **opening**, its first 64 KiB, since rotation changes its name, and copying
or compressing changes its inode. A rotated copy whose opening is neither in the history nor that of
an open log was missed, and is read. That one rule serves however many rotations have passed, while
the follower was stopped or was waiting for the service.
"""
