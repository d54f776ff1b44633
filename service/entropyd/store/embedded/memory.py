"""The embedded server's memory: how much there is, and what hands it out."""

import os
import sys
from contextlib import suppress
from ctypes.util import find_library
from pathlib import Path

# With fast bins, glibc merges a freed table's blocks all at once, and the next command takes
# hundreds of milliseconds. The other two speed up scripts, which make several blocks a symbol.
_GLIBC_TUNING = "mxfast=0", "tcache_count=65535", "hugetlb=1"


def allocator_environment() -> dict[str, str]:
    """This build of Valkey lacks jemalloc, with which large tables are quicker and smaller."""
    if sys.platform == "linux" and (jemalloc := find_library("jemalloc")):
        return {"LD_PRELOAD": jemalloc}
    return {"GLIBC_TUNABLES": ":".join(f"glibc.malloc.{each}" for each in _GLIBC_TUNING)}


def available_bytes(root: Path = Path("/")) -> int:
    """The least of the machine's memory and the limits of this process's control groups."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    groups = []
    with suppress(OSError):
        groups = [
            line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()
        ]
    for _, controllers, group in groups:
        if controllers and "memory" not in controllers.split(","):
            continue
        folder, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = Path(group.lstrip("/"))
        for level in own, *own.parents:
            with suppress(OSError, ValueError):  # "max" is no limit.
                limits.append(int((root / "sys/fs/cgroup" / folder / level / name).read_text()))
    return min(limits)
