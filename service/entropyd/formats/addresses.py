"""IP addresses among other text."""

import re
from contextlib import suppress
from ipaddress import IPv6Address

ADDRESS = "address"
"""A record with a message also has this field."""

OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_CANDIDATE = re.compile(
    # Neither a version, as in Chrome/120.0.0.0, nor part of a longer name or number.
    rf"(?<![\w.])(?<![A-Za-z]/)(?P<ipv4>{OCTET}(?:\.{OCTET}){{3}})(?![\w]|\.\w)"
    r"|(?<![\w:.])(?=[0-9a-fA-F]{0,4}:[0-9a-fA-F]{0,4}:)[0-9a-fA-F:]{3,45}+(?![\w:]|\.\d)",
    re.ASCII,
)
_PORT = re.compile(
    r"(\d\.\d++\.\d++\.\d++):\d++|\[([0-9a-fA-F:.]++(?:%\w++)?+)\](?::\d++)?+"
    r"|(:[0-9a-fA-F]{1,4}):\d{5}\b",  # No part of an IPv6 address has five digits.
    re.ASCII,
)
_SEARCHED_CHARS = 2_000


def first_address(text: str) -> str | None:
    """>>> first_address("at 10:00:01 from [2001:db8::7]:443, then 192.0.2.1")
    '2001:db8::7'
    """
    for found in _CANDIDATE.finditer(text, 0, _SEARCHED_CHARS):
        if found["ipv4"]:
            return found[0]
        address = without_port(found[0])
        address = address if address.endswith("::") else address.removesuffix(":")
        with suppress(ValueError):
            if any(map(str.isdigit, address)) and IPv6Address(address):
                return address
    return None


def without_port(addresses: str) -> str:
    """>>> without_port("192.0.2.1:50100, [::1]:80, 2001:db8::7")
    '192.0.2.1, ::1, 2001:db8::7'
    """
    return _PORT.sub(lambda found: found[1] or found[2] or found[3], addresses)
