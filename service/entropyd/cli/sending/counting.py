"""One file into its streams: only what each has not had, in pieces that move its bookmark."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import msgspec

from entropyd.cli.inputs.rotation import digest
from entropyd.cli.inputs.sources import Parser, Part
from entropyd.cli.sending.log_file import (
    OPENING_BYTES,
    Bookmark,
    Check,
    FileReplaced,
    LogFile,
    find_bookmark,
)
from entropyd.cli.sending.posting import Poster
from entropyd.core.config import MIB
from entropyd.core.names import feed_stream_name
from entropyd.core.tallies import added
from entropyd.formats import Layout, Options, Tally
from entropyd.protocol import BookmarkMove, Piece, PieceReceipt

_READ_BYTES = 2**16
# A piece ends at the first of these, so that the store can take it in one short call.
_PIECE_BYTES, _PIECE_ENTRIES, _PIECE_SECONDS = 4 * MIB, 15_000, 500
_HEAD_BYTES = MIB // 4
_RUN_UP_BYTES = 2 * MIB
"""More than the longest record."""

_decode_bookmark = msgspec.json.Decoder(Bookmark).decode


@dataclass(slots=True)
class _Shard:
    """Where a stream, or one of its shards, stands in the file."""

    field: str
    stored: str
    bookmark: Bookmark


@dataclass
class _Piece:
    start: int
    end: int
    parts: list[Part] = field(default_factory=list)
    tallies: dict[str, Tally] = field(default_factory=lambda: defaultdict(dict))
    entries: int = 0
    is_last: bool = False
    """It ends a byte past the file, since it takes in a line that has no end."""

    @property
    def is_full(self) -> bool:
        return (
            self.end - self.start >= _PIECE_BYTES
            or self.entries >= _PIECE_ENTRIES
            or max(map(len, self.tallies.values()), default=0) >= _PIECE_SECONDS
        )

    def add(self, part: Part, stream: str) -> None:
        self.parts.append(part)
        for name, tally in part.batch.streams.items():
            merged = self.tallies[name or stream]
            for second, counts in tally.items():
                known = merged.get(second, {})
                merged[second] = dict(added([known, counts])) if known else counts
                self.entries += len(merged[second]) - len(known)


class _Posted(NamedTuple):
    piece: _Piece
    moves: dict[str, list[BookmarkMove | None]]
    receipts: Future[dict[str, PieceReceipt]] | None


class _ReadAgain(Exception):
    """Some stream has had a part of a piece, which must be cut there."""

    def __init__(self, offset: int) -> None:
        self.offset = offset


class FileCounter:
    def __init__(
        self,
        file: LogFile,
        name: str,
        options: Options,
        poster: Poster,
        *,
        start: int = 0,
        table: Layout | None = None,
        again: bool = False,
        salt: str = "",
    ) -> None:
        """`table` serves a file that has lost its header. `salt` tells equal contents apart."""
        self.offset = start
        """Every record that ends before it has been dealt with."""
        self.options = options
        self.refusal: str | None = None
        self._file, self._name, self._poster = file, name, poster
        self.start, self._table, self._again, self._salt = start, table, again, salt
        self._parser: Parser | None = None
        self._shards: dict[str, list[_Shard]] = {}
        self._read_since: dict[str, int] = {}
        """For each stream, where the part begins that it has been sent nothing of."""
        self._leapt = 0, 0
        self._lines_leapt: int | None = None

    @property
    def table(self) -> Layout | None:
        return self._parser.reader.table if self._parser else None

    def count(self, *, to_end: bool, between: Callable[[int], None]) -> None:
        """Up to its present size. `to_end` also takes a last line that has no end.

        `between` is told the bytes of each piece, and may raise to stop there.
        """
        size = self._file.size
        if not self._shards:
            self._leave_out_what_all_have_had()
            between(min(self.offset, size) - self.start)
        while self.offset < size or (to_end and self._has_more_at(size)):
            try:
                self._post_all(self._pieces(size, to_end=to_end), between)
            except _ReadAgain as again:
                self.offset, self._parser = again.offset, None
            except BaseException:
                self._parser = None  # It has read further than what is stored.
                raise

    def mark_as_counted(self, end: int) -> None:
        """In those of its streams that exist, for lines that they got without a bookmark."""
        names = self._stream_names()
        streams, groups = ([], names) if self.options.by else (names, [])
        while existing := self._look_up(streams, groups):
            self._read_since = dict.fromkeys(existing, 0)
            piece = _Piece(0, end, tallies={name: {} for name in existing})
            moves = self._moves(piece)
            receipts = self._poster.post({it: Piece({}, moves[it]) for it in moves}).result()
            if not any(receipt.is_bookmark_moved for receipt in receipts.values()):
                return

    def _stream_names(self) -> list[str]:
        """With `by`, those of its groups."""
        prefix = self.options.prefix
        if prefix is None:
            return [self._poster.stream]
        return [feed_stream_name(prefix, key, None) for key in self.options.outputs.streams]

    def _leave_out_what_all_have_had(self) -> None:
        """With `by`, only reading the file tells which streams it has."""
        if not self.options.by:
            self._look_up(self._stream_names())
            self.offset = min(it.first_unread(self.start) for it in self._bookmarks(self._shards))
            self._poster.note_counted_before(
                self._name, min(self.offset, self._file.size) - self.start
            )

    def _has_more_at(self, size: int) -> bool:
        if self.offset != size or not size:
            return False
        return self._parser is not None or self._file.record_end(size) > size

    def _look_up(self, streams: Sequence[str], groups: Sequence[str] = ()) -> list[str]:
        """Returns those that exist."""
        file_id = self._file.id + (digest(self._salt.encode()) if self._salt else "")
        found = self._poster.bookmarks(file_id, streams, groups)
        for name, shards in found.items():
            is_anew = self._again and name not in self._read_since
            self._shards[name] = []
            for stored in shards or [{}]:
                decoded = {key: _decode_bookmark(text) for key, text in stored.items()}
                key, bookmark = find_bookmark(self._file, decoded)
                number = max((int(key.partition(":")[2]) for key in stored), default=0) + 1
                bookmark = Bookmark((), bookmark.checks) if is_anew else bookmark
                shard = _Shard(key or f"{file_id}:{number}", stored[key] if key else "", bookmark)
                self._shards[name].append(shard)
        return [name for name, shards in found.items() if shards]

    def _bookmarks(self, streams: Iterable[str]) -> list[Bookmark]:
        shards = (shard for name in streams for shard in self._shards[name])
        return [shard.bookmark.in_file(self._file) for shard in shards]

    def _cuts(self, streams: Iterable[str], after: int, before: int) -> list[int]:
        ends = (end for each in self._bookmarks(streams) for span in each.spans for end in span)
        return sorted({end for end in ends if after < end < before})

    def _pieces(self, size: int, *, to_end: bool) -> Iterator[_Piece]:
        parser = self._parser = self._parser or self._parser_at(self.offset)
        stream, piece = self._poster.stream, _Piece(self.offset, self.offset)
        for stop in [*self._cuts(self._shards, self.offset, size + 1), size]:
            while piece.end < stop:
                data = self._file.read(piece.end, min(_READ_BYTES, stop - piece.end))
                if not data:
                    raise FileReplaced
                parser.reader.feed(data)
                piece.end += len(data)
                piece.add(parser.take(), stream)
                if piece.is_full and parser.reader.is_settled:
                    yield piece
                    piece = _Piece(piece.end, piece.end)
            # A short file is judged whole, unless part of it has been counted.
            is_whole = to_end and stop == size and not self._cuts(self._shards, size - 1, size + 1)
            if piece.end > piece.start and (parser.reader.is_settled or not is_whole):
                piece.add(parser.pause(), stream)
                yield piece
                piece = _Piece(piece.end, piece.end)
        if to_end:
            piece.add(parser.finish(), stream)
            piece.end, piece.is_last = size + 1, True
            yield piece

    def _parser_at(self, offset: int) -> Parser:
        """What comes before is read too, as far as a header or a half-written record needs."""
        parser = Parser(self._name, self._poster.with_date_order(self.options), self._table)

        def discard(start: int, end: int) -> None:
            for at in range(start, end, _READ_BYTES):
                parser.reader.feed(self._file.read(at, min(_READ_BYTES, end - at)))
                parser.take()

        at = min(offset, _HEAD_BYTES)
        discard(0, at)
        self._leapt, self._lines_leapt = (0, 0), None
        is_plain = parser.reader.is_by_line and b"\0" not in self._file.opening
        if offset > 2 * _RUN_UP_BYTES and is_plain and parser.reader.is_settled:
            parser.reader.feed(b"\n")
            self._leapt = at, min(self._file.record_end(offset - _RUN_UP_BYTES), offset)
            at = self._leapt[1]
        discard(at, offset)
        parser.pause()
        return parser

    def _post_all(self, pieces: Iterator[_Piece], between: Callable[[int], None]) -> None:
        """While the service stores one piece, the next is parsed."""
        in_flight: list[_Posted] = []
        try:
            for piece in pieces:
                while in_flight:
                    between(self._confirm(in_flight.pop()))
                in_flight.append(self._post(piece))
        except Exception:
            while in_flight:
                self._confirm(in_flight.pop())
            raise
        while in_flight:
            between(self._confirm(in_flight.pop()))

    def _post(self, piece: _Piece) -> _Posted:
        self._poster.prepare(piece.parts)
        if new := [name for name in piece.tallies if name not in self._shards]:
            self._look_up(new)
        if self._cuts(piece.tallies, piece.start, piece.end):
            raise _ReadAgain(piece.start)
        moves = self._moves(piece)
        pieces = {name: Piece(piece.tallies[name], moves[name]) for name in moves}
        if not pieces:
            return _Posted(piece, moves, None)
        # A piece that some stream has had is in the sample already.
        sampled = piece.parts if len(pieces) == len(piece.tallies) else ()
        return _Posted(
            piece, moves, self._poster.post(pieces, sampled, self.options.outputs.sample)
        )

    def _moves(self, piece: _Piece) -> dict[str, list[BookmarkMove | None]]:
        """For the streams that have not had the piece."""
        end = piece.end - piece.is_last
        checks = {self._file.check_at(at) for at in (min(end, OPENING_BYTES), end)}
        move = partial(self._move, piece, checks)
        moves = {name: [move(name, it) for it in self._shards[name]] for name in piece.tallies}
        return {name: each for name, each in moves.items() if any(each)}

    def _move(
        self, piece: _Piece, checks: set[Check], stream: str, shard: _Shard
    ) -> BookmarkMove | None:
        bookmark = shard.bookmark.in_file(self._file)
        if bookmark.covers(piece.start, piece.end):
            return None
        moved = bookmark.extended(self._read_since.get(stream, self.start), piece.end, checks)
        return BookmarkMove(shard.field, shard.stored, msgspec.json.encode(moved).decode())

    def _confirm(self, posted: _Posted) -> int:
        """Returns the bytes of the piece."""
        piece, receipts = posted.piece, posted.receipts.result() if posted.receipts else {}
        outdated = [name for name, receipt in receipts.items() if receipt.is_bookmark_moved]
        for name, receipt in receipts.items():
            if receipt.refusal:
                self.refusal = receipt.refusal
            elif not receipt.is_bookmark_moved:
                for shard, move in zip(self._shards[name], posted.moves[name], strict=True):
                    if move and move.new:
                        shard.stored, shard.bookmark = move.new, _decode_bookmark(move.new)
        self._read_since |= {name: piece.end for name in piece.tallies if name not in outdated}
        if outdated:
            self._look_up(outdated)
            raise _ReadAgain(piece.start)
        if piece.tallies and not posted.moves:
            self._poster.note_counted_before(self._name, piece.end - piece.start)
        else:
            self._poster.note_read(map(self._with_true_lines, piece.parts))
        if self._parser and (order := self._parser.reader.date_order):
            self._poster.date_orders[self.options.prefix or ""] = order
        self.offset = piece.end
        return piece.end - piece.start

    def _with_true_lines(self, part: Part) -> Part:
        """The lines that were leapt over are counted only if an error needs its line's number."""
        start, end = self._leapt
        if not (part.batch.errors and end):
            return part
        if self._lines_leapt is None:
            some = (self._file.read(at, min(MIB, end - at)) for at in range(start, end, MIB))
            self._lines_leapt = sum(data.count(b"\n") for data in some) - 1
        errors = [it._replace(line=it.line + self._lines_leapt) for it in part.batch.errors]
        return part._replace(batch=replace(part.batch, errors=errors))
