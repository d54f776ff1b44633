"""Counting files and pipes into a service, so that each line of a file counts once.

A file is known by what it holds, since rotation changes its name and copying changes its inode.
Each stream stores a **bookmark** for each file that it has had events of, and moves it in the same
call that counts them. So whoever reads a file next, under any name, can tell what is left.

`send` reads each file to its end. A follower does the same whenever one of its files has changed.
"""
