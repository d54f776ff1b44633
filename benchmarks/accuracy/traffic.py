"""Any log with times, as the counts of its steps."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from entropyd.core.durations import parse_duration
from entropyd.core.errors import EntropydError
from entropyd.formats import Options, Reader, plain_body


@dataclass(frozen=True)
class Traffic:
    path: Path
    field: str
    step_s: int
    time_field: str

    @classmethod
    def parse(cls, text: str, time_field: str) -> list["Traffic"]:
        """FILE:FIELD,FIELD:STEP"""
        path, fields, step = text.rsplit(":", 2)
        found = [cls(Path(path), f, parse_duration(step), time_field) for f in fields.split(",")]
        for traffic in found:
            if len(traffic.steps) < 30:
                raise ValueError(f"{path} has {len(traffic.steps)} steps with {traffic.field}")
        return found

    @property
    def name(self) -> str:
        return f"{self.path.name.partition('.')[0]} {self.field}"

    @cached_property
    def steps(self) -> list[Counter[str]]:
        """Those that have events, oldest first."""
        return list(self.by_start.values())

    @cached_property
    def by_start(self) -> dict[int, Counter[str]]:
        reader = Reader(Options(fields=(self.field,), time_field=self.time_field))
        try:
            reader.feed(plain_body(self.path.read_bytes(), None, 2**30))
            tally = reader.finish().streams.get("", {})
        except EntropydError as error:
            raise ValueError(f"{self.path}: {error.detail}") from None
        steps: dict[int, Counter[str]] = defaultdict(Counter)
        for second, counts in tally.items():
            steps[(second or 0) // self.step_s].update(counts)
        return {number * self.step_s: steps[number] for number in sorted(steps)}
