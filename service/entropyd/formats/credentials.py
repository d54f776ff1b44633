"""Taking credentials out of text that nobody asked to have stored: templates and chosen fields."""

import re

MASK = "<*>"

_KEY = (
    r"eyJ[\w-]{6,}+\.[\w-]++\.[\w-]*+"  # a JSON Web Token
    r"|(?:[sr]k_(?:live|test)_|sk-(?=[\w-]{20})|gh[oprsu]_|github_pat_|glpat-|xox[abprs]-|AIza)"
    r"[\w-]{12,}+"
    r"|(?:AKIA|ASIA)[A-Z0-9]{16}\b"
)
_KEYS = re.compile(rf"(?<![A-Za-z0-9])(?:{_KEY})", re.ASCII)
_WHOLE_KEY = re.compile(rf"{_KEY}|(?:Bearer|Basic) [\w.~+/-]{{12,}}+=*+", re.ASCII)

_IN_URL = r"""[^\s"'<>]"""
_URL = re.compile(rf"""(?<![^\s"'=(\[<,])[^\s"'<>=?;#(\[,]*+[?;#]{_IN_URL}*+""")
_AFTER_PATH = re.compile(r"[?#].*|;[^/?#=]*+=[^/?#]*+")
_LOGIN = re.compile(r"(?<=://)[^\s/?#]*@")

_NAME = (
    r"(?:pass(?:w(?:or)?d|phrase|code)|secret|token|bearer|jwt|credentials?|cookies?|signature"
    r"|authorization|sess(?:ion)?[_ -]?id|(?:api|access|secret|private|license|auth)[_ -]?key"
    r"|(?<![a-z])(?:pwd|pass|auth|session|otp|pin)(?=\\?[\"']? ?[:=]))"
)
_QUOTED = r"""\\?"(?:[^"\\]|\\(?!"))*+(?:\\?"|$)|'[^']*+(?:'|$)"""
_ASSIGNED = re.compile(
    rf"""({_NAME}\\?["']? ?(?:=>?|(:)) *+)"""
    # After a colon a value can have spaces, as a passphrase or `Basic dXNlcg==` has.
    rf"(?:{_QUOTED}|\S++(?(2)(?:(?<![,;]) (?![\w.-]++[:=])\S++)*+))",
    re.IGNORECASE | re.ASCII,
)
_ORDINARY = (
    r"(?:a|an|and|are|as|at|but|by|can|cannot|did|do|does|for|from|had|has|have|if|in|is|may|must"
    r"|no|not|of|on|or|set|should|that|the|to|too|via|was|were|when|will|with|without"
    r"|auth|bucket|cache|change|check|count|empty|error|expiry|fail|failure|field|file|found"
    r"|given|grant|hash|header|id|incorrect|invalid|key|length|limit|list|login|lookup|mismatch"
    r"|name|null|ok|policy|recovery|refresh|request|reset|scope|sent|service|store|success"
    r"|successful|too|type|unknown|update|valid|verify|wrong|[a-z]{3,}(?:ed|ing|ions?|ments?))"
)
_BESIDE = re.compile(
    rf"({_NAME} ++(?:(?:is|was|(?:set|changed|reset) to) ++)?+)"
    rf"(?!{_ORDINARY}[.,:;!?)]?(?!\S)|{_NAME}|\w++[=:]|<\*>|[(\[:=-])(?:{_QUOTED}|\S++)",
    re.IGNORECASE | re.ASCII,
)
_ANY_NAME = re.compile(_NAME, re.IGNORECASE | re.ASCII)


def is_key(value: str) -> bool:
    """Whether it has the form of a well-known kind of key."""
    return _WHOLE_KEY.fullmatch(value) is not None


def redacted(text: str) -> str:
    """
    >>> redacted("GET /cart;jsessionid=7F3A/items?user=ada HTTP/1.1")
    'GET /cart/items HTTP/1.1'
    >>> redacted("Login failed with password: correct horse, retrying")
    'Login failed with password: <*> retrying'
    """
    text = _KEYS.sub(MASK, _URL.sub(_path_only, _LOGIN.sub("", text)))
    if _ANY_NAME.search(text):
        text = _BESIDE.sub(rf"\1{MASK}", _ASSIGNED.sub(rf"\1{MASK}", text))
    return text


def _path_only(word: re.Match[str]) -> str:
    """`text/html;charset=utf-8`, `C#` and `why?` are no URLs."""
    url = word[0]
    is_url = url.startswith("/") or "://" in url or "=" in url.partition("?")[2]
    return _AFTER_PATH.sub("", url) if is_url else url
