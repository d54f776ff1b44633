"""This machine's time zone, which its programs write their logs in."""

from datetime import datetime, timedelta, tzinfo


class LocalZone(tzinfo):
    """It asks the C library, since a zone need not have a name that zoneinfo knows."""

    def utcoffset(self, moment: datetime | None) -> timedelta | None:
        return _here(moment).utcoffset()

    def tzname(self, moment: datetime | None) -> str | None:
        return _here(moment).tzname()

    def dst(self, moment: datetime | None) -> None:
        return None


def _here(moment: datetime | None) -> datetime:
    return (moment.replace(tzinfo=None) if moment else datetime.now()).astimezone()  # noqa: DTZ005
