"""The work of `entropyd send`: read, sort and post."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

from entropyd.cli.following.follower import Follower, follow, is_pipe
from entropyd.cli.following.ledger import Ledger
from entropyd.cli.inputs import sources
from entropyd.cli.inputs.planner import Planner
from entropyd.cli.inputs.read_report import ReadReport
from entropyd.cli.loading import reruns
from entropyd.cli.loading.delivery import Delivery
from entropyd.cli.loading.span import Span
from entropyd.cli.loading.spool import Spool
from entropyd.cli.output.progress import progress
from entropyd.cli.output.terminal import counted, warn
from entropyd.formats import Tally


@dataclass(frozen=True)
class Job:
    files: list[str]
    planner: Planner
    stream: str  # empty when the fields name the streams
    strict: bool
    all_at_once: bool  # even a pipe is read to its end before anything is sent
    as_json: bool

    def streams(self, part: sources.Part) -> dict[str, Tally]:
        return {name or self.stream: tally for name, tally in part.batch.streams.items()}


class Load:
    """One run's way from parts to the service."""

    def __init__(self, job: Job, delivery: Delivery, spool: Spool) -> None:
        self.report, self.span = ReadReport(), Span()
        self._job, self._delivery, self._spool = job, delivery, spool
        self._has_complained = False
        self._keys: dict[str, str] = {}

    def once(self, runs: list[list[int]]) -> None:
        """`runs` has the sizes of the files at each earlier run that stopped."""
        job, sizes = self._job, sources.sizes_of(self._job.files)
        job.planner.plan(job.files, runs=runs, live=not job.all_at_once)
        # Files in /proc say that they are empty.
        if sizes is None or not any(sizes) or sources.STANDARD_INPUT in job.files:
            key = self._delivery.key if job.all_at_once or sizes is not None else None
            with self._telling_how_far(key):
                self._pass([(file, 0, None) for file in job.files], sum(sizes or ()) or None)
            return
        passes = reruns.passes(runs, sizes)
        with self._telling_how_far(reruns.joined_key(self._delivery.key, [to for _, to in passes])):
            for starts, ends in passes:
                spans = zip(job.files, starts, ends, strict=True)
                self._pass([span for span in spans if span[1] < span[2]], sum(ends))

    def following(self, ledger: Ledger, *, skip_existing: bool, has_bar: bool = True) -> None:
        job = self._job
        pipes = list(filter(is_pipe, job.files))
        given = [file for file in job.files if file not in pipes]
        with self._telling_how_far(None):
            if pipes:
                job.planner.plan(pipes, live=True)
                self._pass([(pipe, 0, None) for pipe in pipes], None)
            if given:
                self._follow(given, ledger, skip_existing, has_bar)

    def _follow(self, given: list[str], ledger: Ledger, skip_existing: bool, has_bar: bool) -> None:
        warn(*(f"Waiting for {name}." for name in given if not sources.matching(name)))
        ledger.warn_of_doubt()
        with progress("Following", None) if has_bar else nullcontext(lambda _: None) as advance:
            follower = Follower(given, self._job.planner, advance)
            first = follower.begin(skip_existing=skip_existing)
            if ledger.saved:
                first = follower.resume(ledger.saved, ledger.saved_at)
            for part in follow(follower, first):
                self._take(part)
                if part.due:
                    ledger.save(follower.progress, self._spool.drain())
                    for chunk, key in ledger.unconfirmed():
                        self._delivery.post(chunk, key)
        self.report.require_usable(strict=False)

    def _pass(self, spans: Sequence[tuple[str, int, int | None]], total_bytes: int | None) -> None:
        job, spool = self._job, self._spool
        with progress("Reading", total_bytes) as advance:
            for file, after, size in spans:
                options = job.planner.options_for(file)
                for part in sources.read(
                    file, options, advance, live=not job.all_at_once, after=after, size=size
                ):
                    self._take(part)
                    for chunk in spool.drain() if part.due else ():
                        self._delivery.post(chunk)
        self.report.require_usable(strict=job.strict)
        with progress("Sending", spool.size) as advance:
            self._prepare()
            for chunk in spool.drain():
                self._delivery.post(chunk)
                advance(len(chunk.body))

    def _take(self, part: sources.Part) -> None:
        self.report.note(part)
        self.span.widen(part)
        self._spool.put(self._job.streams(part))
        self._keys |= part.batch.keys
        if part.due:
            self._prepare()
            # A run that may never end cannot keep a mistyped field for its summary.
            if not self._has_complained and (complaints := self.report.complaints()):
                self._has_complained = True
                warn(*complaints)

    def _prepare(self) -> None:
        while self._keys:
            self._job.planner.prepare(*self._keys.popitem(), self._delivery.prepare)

    @contextmanager
    def _telling_how_far(self, key: str | None) -> Iterator[None]:
        delivery = self._delivery
        try:
            yield
        except BaseException:
            if delivery.begun:
                warn(f"Stopped with {counted(delivery.accepted.total(), 'event')} confirmed.")
            if delivery.begun and key:
                warn(
                    "To finish without counting anything twice, repeat the command within an hour "
                    f"of its start, with --idempotency-key {key}"
                )
            raise
