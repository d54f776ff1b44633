"""Reading logs as they grow and rotate, and carrying on after a restart.

A file is known by its **opening**, its first 64 KiB, since rotation changes its name, and copying
or compressing changes its inode. A rotated copy whose opening is neither in the history nor that of
an open log was missed, and is read. That one rule serves however many rotations have passed, while
the follower was stopped or was waiting for the service.
"""
