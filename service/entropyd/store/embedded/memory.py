"""The embedded server's memory: how much it may have, and which allocator it uses."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from ctypes.util import find_library
from pathlib import Path

# With fast bins, glibc merges a freed table's blocks all at once, and the next command takes
# hundreds of milliseconds. The other two speed up scripts, which make several blocks a symbol.
_GLIBC_TUNING = "mxfast=0", "tcache_count=65535", "hugetlb=1"


def allocator_environment() -> dict[str, str]:
    """This build of Valkey lacks jemalloc, with which large tables are quicker and smaller."""
    if sys.platform == "linux":
        # When the library is absent, the search goes on to a step that needs a temporary file.
        with suppress(OSError):
            if jemalloc := find_library("jemalloc"):
                return {"LD_PRELOAD": jemalloc}
    return {"GLIBC_TUNABLES": ":".join(f"glibc.malloc.{each}" for each in _GLIBC_TUNING)}


def available_bytes(root: Path = Path("/")) -> int:
    """The least of the machine's memory and the limits of this process's control groups."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in _limit_files(root):
        with suppress(OSError, ValueError):  # "max" is no limit.
            limits.append(int(file.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """Those of this process's control groups, and of all the groups above them."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, group_name = membership.split(":", 2)
        if not controllers:  # Version 2 of control groups
            mount, file_name = root / "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):  # Version 1
            mount, file_name = root / "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(group_name.lstrip("/"))
        for level in group, *group.parents:
            yield mount / level / file_name
