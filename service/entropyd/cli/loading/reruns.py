"""Finishing a run that stopped, though its files have grown since.

A rerun must make the very same requests, for their keys to hold. So the key that a failed run
prints carries the sizes of its files. The rerun reads that much first, and then what was added.
"""

import re
from itertools import pairwise

from entropyd.cli.exits import CommandError

_SIZES = re.compile(r"_at(?:_\d+)+_end$")


def split_key(key: str) -> tuple[str, list[list[int]]]:
    """The key itself, and the sizes at each earlier run."""
    runs: list[list[int]] = []
    while sizes := _SIZES.search(key):
        runs.insert(0, list(map(int, re.findall(r"\d+", sizes[0]))))
        key = key[: sizes.start()]
    return key, runs


def joined_key(key: str, runs: list[list[int]]) -> str:
    return key + "".join(f"_at_{'_'.join(map(str, sizes))}_end" for sizes in runs)


def passes(runs: list[list[int]], sizes: list[int]) -> list[tuple[list[int], list[int]]]:
    """For each pass over the files, where it starts and ends in each."""
    if runs and (len(runs[-1]) != len(sizes) or any(map(int.__lt__, sizes, runs[-1]))):
        raise CommandError(
            "these are not the files of the run that stopped: they were rotated, or are others. "
            "Name the same contents, in the same order"
        )
    ends = runs if runs[-1:] == [sizes] else [*runs, sizes]
    return list(pairwise([[0] * len(sizes), *ends]))
