"""Notices as the log holds them."""

PUBLIC_URL = "https://ops.example.com/e"
PAGE = "#stream=web.client&at=2026-01-01T00:00:00Z"
LINK = f"{PUBLIC_URL}/{PAGE}"
FIRST_LINE = 'client "203.0.113.9" rose from 0% to 79% of events, on 30 hosts.'


def began(feed="web", **fields):
    return {
        "title": f"{feed}: a surge",
        "text": FIRST_LINE,
        "is_end": False,
        "start": 1_767_225_600,
        "key": f"{feed} 1767225600",
        "page": PAGE,
        "incident": {"feed": feed, "end": None},
    } | fields


def ended(feed="web", **fields):
    end = {"title": f"{feed}: the incident has ended", "text": "It lasted 4m.", "is_end": True}
    return began(feed) | end | fields


def left_by_1_1_0(notice, stream):
    return {name: notice[name] for name in ("is_end", "title", "text", "start")} | {
        "stream": stream
    }
