"""Which columns of an unknown table hold the time, and what they say of their intervals."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from pvdaemon.config import Site
from pvdaemon.config.files import MeasurementFile
from pvdaemon.errors import InputError
from pvdaemon.sources.files import layout
from pvdaemon.sources.files.cells import CLOCK, COUNT, DATE, STAMP, looks_like
from pvdaemon.sources.files.proposal.questions import Answer, UndecidedError
from pvdaemon.sources.files.proposal.words import spelt_out
from pvdaemon.sources.files.stamps import Stamps, read_stamps
from pvdaemon.sources.files.table import TIME_HEADINGS, AmbiguityError, Table, plain, without_unit
from pvdaemon.sources.files.timing import clock_of, in_years, zone_of

_PARTS = (
    "year|jahr|yyyy|annee|anno|ano|jaar",
    "month|monat|mois|mese|mes|maand",
    "day|tag|jour|giorno|dia|dag",
    "(hour|hr) ?(ending|beginning|starting)?|he|stunde|heure|ora|hora|uur|hh",
    "minute|min|minuto|minuut",
)
_START = r"\b(start|begin\w*|from|von|van|debut|inizio|inicio|desde)\b"
_END = r"\b(end|ende|ending|until|to|bis|tot|fin|fine|hasta|stop)\b"


def _sample(table: Table, index: int) -> list[str]:
    cells = table.columns[index][:: max(len(table) // 61, 1)].to_pylist()
    return [text for cell in cells if cell is not None and (text := str(cell).strip())]


def _kind(table: Table, index: int) -> str:
    """One of "stamp", "count", "date", "clock" and nothing."""
    cells = _sample(table, index)

    def mostly(*patterns: re.Pattern[str]) -> bool:
        return sum(any(looks_like(p, cell) for p in patterns) for cell in cells) > 0.6 * len(cells)

    if mostly(CLOCK):
        return "clock"
    if mostly(DATE) and sum(looks_like(DATE, cell) for cell in cells) > 0.9 * len(cells):
        return "date"
    if mostly(STAMP, DATE):
        return "stamp"
    return "count" if mostly(COUNT) and len(set(cells)) > 2 else ""


def time_columns(table: Table, source: MeasurementFile) -> list[list[int]]:
    """The columns of each time that the rows have, the likeliest first."""
    if source.time_column:
        return [layout.time_columns(table, source)]
    kinds: dict[str, list[int]] = {}
    for index in range(len(table.headings)):
        kinds.setdefault(_kind(table, index), []).append(index)
    names = [plain(without_unit(heading)) for heading in table.headings]

    def variety(index: int) -> tuple[bool, bool]:
        distinct = len(table.columns[index][:5000].unique())
        return distinct > 2, names[index] in TIME_HEADINGS

    stamps = sorted(kinds.get("stamp", []), key=variety, reverse=True)
    dates, clocks = kinds.get("date", []), kinds.get("clock", [])
    found = [[index] for index in stamps if variety(index)[0]]
    found += [[dates[min(n, len(dates) - 1)], clock] for n, clock in enumerate(clocks) if dates]
    parts = [[n for n, name in enumerate(names) if re.fullmatch(p, name)][:1] for p in _PARTS]
    if not found and all(parts[:4]):
        found = [[index for part in parts for index in part]]
    if not found and dates and parts[3]:
        found = [[dates[0], parts[3][0]]]
    if not found:
        try:
            found = [layout.time_columns(table, source)]
        except InputError:
            found = [[index] for index in (*kinds.get("count", [])[:1], *clocks, *stamps, *dates)]
    for one, other in pairwise(found):
        same = table.headings[one[0]] == table.headings[other[0]] and other[0] > one[-1] + 1
        if same and not table.columns[one[-1]].equals(table.columns[other[-1]]):
            raise InputError(
                f"{table.path} holds tables side by side, each with times of its own. Save each "
                "as a file, and give their glob"
            )
    if not found:
        raise InputError(
            f"{table.path}: no column holds dates and times. Set time_column to one of "
            f"{table.listing()}, or heading_row if those are not the headings"
        )
    return found


def stamps_of(
    table: Table, times: Sequence[int], source: MeasurementFile, site: Site, order: str | None
) -> Stamps:
    """The stamps. `order` is the order of day and month that another file has shown."""
    zone = zone_of(clock_of(table, times[-1], source, site))
    return read_stamps(table, times, zone, source.date_order, order, source.ignore_offsets)


def date_order(
    tables: Sequence[Table], times: Sequence[int], source: MeasurementFile, site: Site
) -> tuple[str | None, bool]:
    """The order of day and month, and whether it is a guess: the one that keeps days together."""
    for table in tables:
        try:
            if order := stamps_of(table, times, source, site, None).date_order:
                return order, False
            return None, False
        except AmbiguityError:
            continue
    spans = {}
    for order in ("dmy", "mdy", "ymd"):
        ordered = source.model_copy(update={"date_order": order})
        stamps = [stamps_of(table, times, ordered, site, None) for table in tables]
        if len(seconds := np.concatenate([s.seconds[in_years(s)] for s in stamps])):
            spans[order] = (np.isnan(stamps[0].seconds).sum(), np.ptp(seconds), seconds.min())
    possible = [o for o in spans if spans[o][0] == min(span[0] for span in spans.values())]
    best, *others = sorted(possible, key=lambda order: spans[order][1])
    if others and spans[others[0]][1] < 5 * spans[best][1]:
        answers = [
            Answer(f"They start on {np.datetime64(int(spans[o][2]), 's')}", {"date_order": o})
            for o in possible
        ]
        raise UndecidedError(f"{tables[0].path}: the dates can be read in several ways.", answers)
    return best, True


def stated_label(
    table: Table, found: list[list[int]], source: MeasurementFile, site: Site, order: str | None
) -> tuple[str, str] | None:
    """The point of its interval that the first time marks, and how the table shows it."""
    own = stamps_of(table, found[0], source, site, order)
    if own.intervals:
        return "start", "the stamps give the start and the end"
    if found[1:] and len(steps := np.diff(np.unique(own.seconds[in_years(own)]))):
        try:
            lengths = stamps_of(table, found[1], source, site, order).seconds - own.seconds
        except InputError:
            lengths = np.zeros(1)
        for label, sign in (("start", 1), ("end", -1)):
            if (lengths == sign * np.median(steps)).mean() > 0.8 and not own.absolute.any():
                return label, "another column holds the interval's other end"
    words = spelt_out(" ".join(table.headings[index] for index in found[0]))
    for label, pattern in (("start", _START), ("end", _END)):
        if re.search(pattern, words):
            return label, "as the heading says"
    return None
