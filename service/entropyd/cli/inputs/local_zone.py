"""This machine's time zone, which its programs write their logs in."""

import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from entropyd.formats.times.spellings import zone_named


def local_zone() -> str | None:
    """Its name, such as Europe/Berlin. None if it is UTC, or has no such name."""
    setting = os.environ.get("TZ", "/etc/localtime").removeprefix(":")
    names = [setting, os.path.realpath(setting).rpartition("/zoneinfo/")[2]]
    if setting == "/etc/localtime":
        with suppress(OSError):
            names.append(Path("/etc/timezone").read_text().strip())
    for name in names:
        if zone := zone_named(name):
            return None if datetime.now(zone).tzname() == "UTC" else name
    return None
