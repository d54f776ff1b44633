"""A place for temporary files where the system has none, as under a read-only root.

Several workers share their metrics through such files, and large exports and imports wait in them.
"""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

_SHARED_MEMORY = Path("/dev/shm")


def use_volume_if_needed(data_dir: Path) -> None:
    """Call it only while holding the data directory."""
    if _has_temporary_dir():
        return
    folder = data_dir / "entropyd-tmp"
    shutil.rmtree(folder, ignore_errors=True)  # A killed service leaves its files.
    with suppress(OSError):
        folder.mkdir(mode=0o700)
    _offer(folder)


def use_shared_memory_if_needed() -> None:
    """Containers have it, whatever their root."""
    if not _has_temporary_dir():
        _offer(_SHARED_MEMORY)


def _has_temporary_dir() -> bool:
    try:
        tempfile.gettempdir()
    except OSError:
        return False
    return True


def _offer(folder: Path) -> None:
    """`tempfile` checks it at its next use, here and in each worker."""
    os.environ["TMPDIR"] = str(folder)
