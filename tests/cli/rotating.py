"""A log that is written and rotated, in the steps that logrotate takes."""

import gzip
import lzma
import shutil
from collections import Counter
from pathlib import Path

import zstandard

from tests.cli.logs import append, write

COMPRESSORS = {".gz": gzip.compress, ".zst": zstandard.compress, ".xz": lzma.compress}


class RotatingLog:
    def __init__(self, *, copytruncate=False, dated=False, suffix="", delay=False, keep=99):
        self.written = Counter()
        self.copies = []  # newest first
        self._copytruncate, self._dated, self._keep = copytruncate, dated, keep
        self._suffix, self._delay = suffix, delay
        self._rotations = 0
        write("log", "")

    def add(self, count):
        first = self.written.total()
        lines = [f"line-{number:035}" for number in range(first, first + count)]
        append("log", "".join(f"{line}\n" for line in lines))
        self.written.update(lines)
        return lines

    def rotate(self):
        for _ in self.rotation_steps():
            pass

    def rotation_steps(self):
        """It pauses wherever a follower could look."""
        self._rotations += 1
        if self._delay and self.copies:
            yield from self._compress_newest()
        if not self._dated:
            for at, old in reversed(list(enumerate(self.copies))):
                self.copies[at] = old.rename(old.name.replace(f".{at + 1}", f".{at + 2}"))
                yield
        copy = Path(f"log-202601{self._rotations:02}" if self._dated else "log.1")
        if self._copytruncate:
            yield from write_slowly(copy, Path("log").read_bytes())
        else:
            shutil.move("log", copy)
            yield
        write("log", "")
        self.copies.insert(0, copy)
        yield
        if not self._delay:
            yield from self._compress_newest()
        while len(self.copies) > self._keep:
            self.copies.pop().unlink()

    def _compress_newest(self):
        if self._suffix:
            plain, packed = self.copies[0], Path(f"{self.copies[0]}{self._suffix}")
            yield from write_slowly(packed, COMPRESSORS[self._suffix](plain.read_bytes()))
            plain.unlink()
            self.copies[0] = packed


def write_slowly(path, content):
    for length in 0, len(content) // 2, len(content):
        path.write_bytes(content[:length])
        yield
