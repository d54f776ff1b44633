"""What reading came to, summed over every input."""

from dataclasses import dataclass, field
from typing import Any

from entropyd.cli.exits import CommandError
from entropyd.cli.inputs.sources import Part
from entropyd.cli.output.terminal import counted
from entropyd.core.text import excerpt
from entropyd.formats import advice, fields_in

_ERRORS_KEPT = 10
_ALIKE_KEPT = 3
_FIELDS_SHOWN = 24


@dataclass
class ReadReport:
    records: int = 0
    skipped: int = 0
    ignored: int = 0
    errors: list[dict[str, Any]] = field(default_factory=list)
    formats: list[str] = field(default_factory=list)
    missing_fields: list[str] = field(default_factory=list)
    available_fields: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def note(self, part: Part) -> None:
        batch = part.batch
        self.notes += [note for note in batch.notes if note not in self.notes]
        if not batch.records:
            return
        # A field is missing only while no record of any file has had it.
        if part.head and not self.records:
            self.available_fields = list(map(excerpt, fields_in(part.head)[:_FIELDS_SHOWN]))
        missing = self.missing_fields if self.records else batch.missing_fields
        self.missing_fields = [name for name in missing if name in batch.missing_fields]
        if not part.head:
            self.available_fields = list(batch.available_fields) if self.missing_fields else []
        self.ignored += batch.ignored
        self.records += batch.records
        self.skipped += batch.skipped
        for error in batch.errors:
            alike = sum(kept["detail"] == error.detail for kept in self.errors)
            if len(self.errors) < _ERRORS_KEPT and alike < _ALIKE_KEPT:
                self.errors.append({"file": part.file, **error._asdict()})
        if batch.format not in self.formats:
            self.formats.append(batch.format)

    def require_usable(self, *, strict: bool) -> None:
        if self.records and self.skipped == self.records:
            verdict = "no record could be used"
        elif strict and (self.skipped or self.missing_fields):
            verdict = "--strict is set, so nothing was counted"
        else:
            return
        raise CommandError("\n".join([verdict, *self.complaints()]))

    def headline(self) -> str:
        formats = f" as {' and '.join(self.formats)}" if self.formats else ""
        ignored = f" ({self.ignored:,} ignored)" if self.ignored else ""
        return f"Read {counted(self.records, 'record')}{formats}{ignored}"

    def complaints(self) -> list[str]:
        lines = list(self.notes)
        if self.missing_fields:
            there = ", ".join(self.available_fields) or "none"
            lines.append(f"No record has {', '.join(self.missing_fields)}. Fields seen: {there}")
            lines.append(
                advice(" and ".join(self.formats), self.missing_fields, self.available_fields)
            )
            lines.append("`entropyd fields FILE` shows what a file holds.")
        elif self.available_fields:
            lines.append("No field was named, so each whole line was counted as one symbol.")
            lines.append(f"With --field you can count one of: {', '.join(self.available_fields)}")
        if self.skipped:
            lines.append(f"Skipped {counted(self.skipped, 'record')}:")
            lines += ["  {file}:{line}: {detail}".format_map(error) for error in self.errors]
            if self.skipped > len(self.errors):
                lines.append(f"  and {self.skipped - len(self.errors):,} more")
        return lines
