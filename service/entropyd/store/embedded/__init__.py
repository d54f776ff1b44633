"""The Valkey that entropyd runs for itself.

valkey.py     starts it, restarts it and stops it
data_dir.py   locks its folder, and places its socket
journal.py    its append-only files, and what a crash leaves of them
commands.py   sends it a command, and reads its figures
disk.py       refuses writes before the disk is full
rewrites.py   decides when its files are rewritten
memory.py     its memory limit and allocator
"""
