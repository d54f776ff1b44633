"""Where rotation has put the copies of a log."""

import glob
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path

from entropyd.cli.inputs.rotation import original_of, without_compression
from entropyd.cli.sending.log_file import UNREADABLE, Check, LogFile


def copies_of(logs: Collection[str], given: Iterable[str]) -> dict[str, str]:
    """The files beside these logs that are named like copies, each with its log."""
    # A log that is a symbolic link, as in Kubernetes, is rotated where the link leads.
    names = {os.path.realpath(log): log for log in logs} | {log: log for log in logs}
    here = glob.escape(str(Path.cwd()))
    globs = [os.path.normpath(Path(here, each)) for each in given]
    copies = {}
    for folder in {Path(name).parent for name in names}:
        for file in _entries(folder):
            plain = without_compression(file)
            if (original := original_of(file)) in names:
                copies[file] = names[original]
            elif plain != file and (plain in names or any(fnmatchcase(plain, it) for it in globs)):
                copies[file] = plain  # A log with a date in its name is only ever compressed.
    return {file: log for file, log in copies.items() if file not in names}


def copies_in(folder: str, log: str) -> list[str]:
    """None if the folder has a log of that name, since they would be that log's."""
    twin = str(Path(folder, Path(log).name))
    files = _entries(Path(folder))
    return [] if twin in files else [file for file in files if original_of(file) == twin]


def folders_near(log: str) -> Iterator[str]:
    """Those that logrotate's `olddir` is likely to name."""
    folder = Path(log).resolve().parent
    yield from _entries(folder, folders=True)
    yield from (it for it in _entries(folder.parent, folders=True) if it != str(folder))
    yield str(folder.parent)


def renamed(log: str, inode: int) -> list[str]:
    """The files beside a log that have the inode which it had, whatever their names."""
    with suppress(OSError), os.scandir(Path(log).parent) as entries:
        return [entry.path for entry in entries if entry.inode() == inode]
    return []


def holds(path: str, opening: Check) -> bool:
    with suppress(*UNREADABLE), LogFile(path) as file:
        return file.has(opening)
    return False


def _entries(folder: Path, *, folders: bool = False) -> list[str]:
    with suppress(OSError), os.scandir(folder) as entries:
        return [entry.path for entry in entries if (entry.is_dir() if folders else entry.is_file())]
    return []
