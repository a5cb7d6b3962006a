"""A source's files as one history, of which only what changed is read again.

The cursor remembers the span of time in each file, and for text a bookmark some days before its
end. New readings alter only the hours near them, and those hours need only the readings near them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import structlog

from pvdaemon.config import Site
from pvdaemon.config.files import FileSource, WeatherFile
from pvdaemon.errors import InputError
from pvdaemon.hourly import Hourly
from pvdaemon.sources.contract import Batch
from pvdaemon.sources.files import layout
from pvdaemon.sources.files.changes import Found, checksums, only_grew
from pvdaemon.sources.files.channels import Assembly, by_issue, within
from pvdaemon.sources.files.delimited import bookmark
from pvdaemon.sources.files.opening import open_table
from pvdaemon.sources.files.records import Records, read_file
from pvdaemon.sources.files.table import AmbiguityError, Bookmark, Table
from pvdaemon.sources.plausibility import check_units, within_range
from pvdaemon.sources.resampling import HOUR, REACH_AHEAD, REACH_BACK
from pvdaemon.sources.strays import FAR, Stretch, is_remote, strays, stretches

log = structlog.get_logger(__name__)

CONTEXT = REACH_BACK + REACH_AHEAD + HOUR
BOOKMARK_LEAD = CONTEXT + 48 * HOUR


class Entry(NamedTuple):
    """What the cursor holds of a file. The times are `Records.keys`."""

    size: int
    modified: int
    first: int | None
    last: int | None
    habits: dict[str, str]
    last_line: int = 0
    mark: list[int] | None = None
    """A bookmark's offset and line, and the latest time above it."""
    sums: list[int] = []  # noqa: RUF012
    turn: int = 0
    note: str = ""
    """What the user should know of its stray stamps."""


class Archive:
    def __init__(
        self,
        source: FileSource,
        site: Site,
        files: dict[str, Found],
        cursor: Mapping[str, Any],
        now: datetime | None = None,
    ) -> None:
        self.source, self.site, self.files = source, site, files
        self.before = {name: Entry(*entry) for name, entry in cursor.get("files", {}).items()}
        self.entries = {name: entry for name, entry in self.before.items() if name in files}
        self.whole: dict[str, list[Records]] = {}
        self.tails: dict[str, tuple[int, list[Records]]] = {}
        self.notes: dict[str, str] = {}
        self.habits: dict[str, str] = {}
        for entry in self.entries.values():
            self.habits |= entry.habits
        self.assembly = Assembly(source, site, cursor.get("turns", []))
        # A replayed time is no bound on what a file may hold, but the time it was written is.
        written = max(file.modified for file in files.values()) // 10**9
        self.now = max(written, int(now.timestamp()) if now else 0)

    def batches(self) -> Iterator[Batch]:
        """One for each issue, or else for each stretch of changed readings."""
        try:
            pieces = self._changed_hours()
        except MemoryError:
            raise InputError(
                f"{self.source.path} does not fit in the memory that is left. Allow more, or "
                "export fewer years or a longer step"
            ) from None
        cursor: dict[str, Any] = {"files": {name: list(e) for name, e in self.entries.items()}}
        notes = [entry.note for entry in self.entries.values() if entry.note]
        notes += map(self._remote_note, self._remote())
        cursor |= {k: v for k, v in (("notes", notes), ("turns", self.assembly.turns)) if v}
        series = [values for values, _ in pieces]
        if not any(entry.first for entry in self.before.values()):
            check_units(series, str(self.source.path))
        if isinstance(self.source, WeatherFile):
            series = within_range(series, str(self.source.path))
        for number, (values, (_, second)) in enumerate(zip(series, pieces, strict=True), 1):
            issued = None if second is None else datetime.fromtimestamp(second, UTC)
            yield Batch(values, issued, cursor if number == len(pieces) else None)
        if not pieces:
            yield Batch(Hourly.empty(), cursor=cursor)

    def _changed_hours(self) -> list[tuple[Hourly, int | None]]:
        spans = [
            (entry.first, entry.last)
            for name, entry in self.before.items()
            if name not in self.files and entry.first is not None and entry.last is not None
        ]
        spans += self._take_in_changes()
        for name in self._remote():
            self.whole[name] = []
            if name not in self.before:
                log.warning(self._remote_note(name))
        if not any(entry.first for entry in self.entries.values()):
            if not self.before:
                log.warning("no readings yet", source=str(self.source.path))
            return []
        pieces = self._hours(min(s[0] for s in spans), max(s[1] for s in spans)) if spans else []
        self.whole, self.tails = {}, {}  # the batches are stored without them in memory
        return pieces

    def _remote(self) -> list[str]:
        """The files of a glob whose stamps are all stray."""
        if len(self.entries) < 2:
            return []
        spans = {
            name: Stretch(e.first, e.last, (e.last - e.first) // HOUR + 1)
            for name, e in self.entries.items()
            if e.first is not None and e.last is not None
        }
        runs: list[Stretch] = []
        for span in sorted(spans.values()):
            if runs and span.first - runs[-1].last <= FAR:
                run = runs.pop()
                span = Stretch(run.first, max(run.last, span.last), run.hours + span.hours)
            runs.append(span)
        resumed = [run for run in runs if run.first <= self.now + FAR][-1:]
        far = [run for run in runs if run not in resumed and is_remote(run, runs, self.now)]
        return [n for n, s in spans.items() if any(r.first <= s.first <= r.last for r in far)]

    def _remote_note(self, name: str) -> str:
        day = _day(self.entries[name].first or 0)
        return f"{self.files[name].path} is stamped {day}, far from the rest, and is left out"

    def _read(self, name: str, resume: Bookmark | None = None) -> list[Records]:
        file = self.files[name]
        several = len(self.files) > 1
        if several and not file.size:  # today's file, before its first reading
            return []

        def opened(start: Bookmark | None) -> Table:
            return open_table(Path(file.path), file.size, self.source, start)

        found = read_file(opened, resume, self.source, self.site, self.habits, optional=several)
        self.habits = self.habits | found[0].habits
        return [self._without_strays(name, records) for records in found if len(records.times)]

    def _without_strays(self, name: str, records: Records) -> Records:
        stray = strays(records.keys, self.now)
        shown = records.keys
        if records.issued is not None:
            misdated = np.zeros(len(stray), bool)
            leads = (records.times - records.issued)[~stray]
            if len(found := stretches(leads)) > 1:
                usual = min(found, key=lambda s: max(s.first, -s.last))
                misdated[~stray] = (leads < usual.first) | (leads > usual.last)
            stray, shown = stray | misdated, np.where(misdated, records.times, shown)
        if stray.any():
            row, count = int(np.argmax(stray)), int(stray.sum())
            rows = f"{count} such rows are" if count > 1 else "its row is"
            self.notes[name] = (
                f"{self.files[name].path}, line {records.lines[row]}: the stamp {_day(shown[row])} "
                f"is far from the rest, and {rows} left out. Check the logger's clock"
            )
            if name not in self.before or self.before[name].note != self.notes[name]:
                log.warning(self.notes[name])
        return records.rows(~stray)

    def _take_in_changes(self) -> list[tuple[int, int]]:
        """Read the new and changed files, and return the spans of time that they touch."""
        spans = []
        waiting = []
        for name, file in self.files.items():
            entry = self.entries.get(name)
            if entry is None or (entry.size, entry.modified) != (file.size, file.modified):
                try:
                    spans += self._take_in(name, file, entry)
                except AmbiguityError:
                    waiting.append(name)
        for name in waiting:  # another file may have settled it by now
            spans += self._take_in(name, self.files[name], self.entries.get(name))
        if not self.before and len(self.files) > 1:
            self._check_columns()
        return spans

    def _check_columns(self) -> None:
        """Some files of a glob may lack a column or a device, but not all."""
        present = {part for found in self.whole.values() for r in found for part in r.values}
        for part, reading in layout.parts_of(self.source).items():
            if not present or part in present:
                continue
            if part.device and any(other[:2] == part[:2] for other in present):
                log.warning(f'no row has "{part.device}"; check where', file=str(self.source.path))
            elif reading.name:
                raise InputError(
                    f'{self.source.path}: no file has a column "{reading.name[0]}". '
                    f"Correct columns.{part.column}"
                )

    def _take_in(self, name: str, file: Found, old: Entry | None) -> list[tuple[int, int]]:
        grew = old is not None and only_grew(file, old.size, old.sums, old.turn)
        if old and grew and old.mark and (tail := self._tail(name, old)):
            new = np.concatenate([r.keys[r.lines >= old.last_line] for r in tail])
            # Rows that reach back above the bookmark leave it of no use.
            if len(new) and new.min() - CONTEXT > old.mark[2]:
                self.entries[name] = self._entry(
                    name, tail, checksums(file, old.sums, old.size), old
                )
                return [(int(new.min()), max(int(new.max()), old.last or 0))]
        sums = checksums(file, [])
        self.notes.pop(name, None)
        found = self.whole[name] = self._read(name)
        entry = self.entries[name] = self._entry(name, found, sums, None)
        if entry.first is None or entry.last is None:
            return []
        # Hours that a file no longer reaches stay as stored: exports often keep only recent weeks.
        return [(entry.first, entry.last)]

    def _tail(self, name: str, entry: Entry) -> list[Records] | None:
        assert entry.mark
        try:
            found = self._read(name, Bookmark(*entry.mark[:2]))
        except InputError:
            return None  # the whole file either settles it or gives the better message
        self.tails[name] = entry.mark[2], found
        return found

    def _entry(self, name: str, found: list[Records], sums: list[int], old: Entry | None) -> Entry:
        """`old` is given if the records are only those from its bookmark on."""
        file, note = self.files[name], (old and old.note) or self.notes.get(name, "")
        if not found:
            return Entry(file.size, file.modified, None, None, {})
        first = old.first if old else min(int(r.keys.min()) for r in found)
        last = max(int(r.keys.max()) for r in found)
        mark = old.mark if old else None
        recent = [r.lines[r.keys > last - BOOKMARK_LEAD] for r in found]
        line = min(int(lines.min()) for lines in recent if len(lines))
        above = [int(r.keys.max(where=r.lines < line, initial=0)) for r in found]
        if any(above) and all(r.resumable for r in found):
            known = Bookmark(*mark[:2]) if mark else None
            if place := bookmark(Path(file.path), file.size, line, known):
                mark = [*place, max(*above, mark[2] if mark else 0)]
        habits = {**(old.habits if old else {}), **found[0].habits}
        if mark is None:
            return Entry(file.size, file.modified, first, last, habits, note=note)
        turn = old.turn + 1 if old else 0
        line = max(int(r.lines[-1]) for r in found)
        return Entry(file.size, file.modified, first, last, habits, line, mark, sums, turn, note)

    def _covering(self, low: int, high: int) -> list[Records]:
        """All records of the span, and maybe more. Where files overlap, the last listed wins."""
        found = []
        for name, entry in sorted(self.entries.items(), key=lambda e: (e[1].first or 0, e[0])):
            if entry.first is None or entry.last is None or entry.first > high or entry.last < low:
                continue
            if name not in self.whole:
                if name not in self.tails and entry.mark and entry.mark[2] < low:
                    self._tail(name, entry)
                if name in self.tails and self.tails[name][0] < low:
                    found += self.tails[name][1]
                    continue
                self.whole[name] = self._read(name)
            found += self.whole[name]
        return found

    def _hours(self, low: int, high: int) -> list[tuple[Hourly, int | None]]:
        """Hourly values that readings from `low` to `high` bear on, each with its issue time."""
        found = self._covering(low - CONTEXT, high + CONTEXT)
        if len({records.issued is None for records in found}) > 1:
            raise InputError(
                f"{self.source.path}: only some files have issue times. Make them two sources"
            )
        if not found:
            return []
        if found[0].issued is not None:
            return [
                (self.assembly.hourly(parts).trimmed(), issued)
                for issued, parts in by_issue(found, low, high)
            ]
        self.assembly.survey(found, first_read=not self.before)
        start, end = (low - REACH_AHEAD) // HOUR, (high + REACH_BACK) // HOUR + 1
        pieces: list[tuple[Hourly, int | None]] = []
        for stretch in stretches(*(records.times for records in found)):
            first, last = max(stretch.first, low - CONTEXT), min(stretch.last, high + CONTEXT)
            # Nothing is said of the time before a stretch's first reading, or after its last.
            known = self.assembly.hourly(within(found, first, last)).trimmed()
            opens = known.start if len(known) else end
            if any(
                e.first and e.first < low - CONTEXT <= (e.last or 0) for e in self.entries.values()
            ):
                opens = min(opens, first // HOUR)
            closes = max(known.end, last // HOUR)
            if first <= last and max(start, opens) < min(end, closes):
                pieces.append((known.between(max(start, opens), min(end, closes)), None))
        return pieces


def _day(second: int) -> str:
    return str(np.datetime64(int(second), "s"))[:10]
