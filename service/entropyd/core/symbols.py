"""The form in which a symbol is stored."""

from collections.abc import Sequence
from hashlib import blake2b

MAX_SYMBOL_BYTES = 256


def digest(text: str) -> str:
    return blake2b(text.encode(errors="surrogatepass"), digest_size=16).hexdigest()


def stored_form(symbol: str) -> str:
    """Valid UTF-8 of at most 256 bytes: the symbol itself, or its start and a digest."""
    try:
        if len(symbol.encode()) <= MAX_SYMBOL_BYTES:
            return symbol
    except UnicodeEncodeError:
        pass
    suffix = f"…{digest(symbol)}"
    room = MAX_SYMBOL_BYTES - len(suffix.encode())
    start = symbol[:room].encode(errors="backslashreplace").replace(b"\\udc", b"\\x")
    return start[:room].decode(errors="ignore") + suffix


def stored_forms(symbols: Sequence[str]) -> Sequence[str]:
    """`stored_form` of each, checked in bulk since few symbols need a change."""
    if max(map(len, symbols), default=0) <= MAX_SYMBOL_BYTES and "".join(symbols).isascii():
        return symbols
    forms = {symbol: stored_form(symbol) for symbol in set(symbols)}
    return list(map(forms.__getitem__, symbols))
