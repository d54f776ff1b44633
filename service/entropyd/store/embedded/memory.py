"""How much memory this machine, or this container, has."""

import os
from contextlib import suppress
from pathlib import Path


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
