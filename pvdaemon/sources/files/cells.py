"""What a cell looks like, for finding a table's parts before any of it is parsed."""

from __future__ import annotations

import re

_DAY_OR_YEAR = r"(?:\d\d?|\d{4})"
_DATE = (
    rf"(?:[^\W\d]{{2,10}}[.,]{{0,2}} )?(?:{_DAY_OR_YEAR}[-/. 年] ?(?:\d\d?|[^\W\d]{{3,10}})"
    rf"[-/. 月]{{1,2}}{_DAY_OR_YEAR}[日.]?"
    r"|[^\W\d]{3,10}\.? \d\d?,? \d{4}|(?:19|20)\d\d[01]\d[0-3]\d)"
)
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[APap]\.? ?[Mm]\.?|Uhr|h)?"
DATE = re.compile(rf"{_DATE}(?:[T ]00:00(?::00)?)?")
"""A day with no time, or with the midnight that a spreadsheet adds."""

CLOCK = re.compile(rf"(?:18\d\d-\S+ )?{_CLOCK}(?: ?[-–] ?{_CLOCK})?")
"""A time of day, or an interval of two."""

STAMP = re.compile(rf"{_DATE}[T ,_]{{1,3}}\d\d?[:.h]\d\d[^;\t|,]*(?:,\d+Z?)?")
COUNT = re.compile(r"\d{10,19}(?:[.,]\d+)?|[3-6]\d{4}[.,]\d+|\d\.\d+e\+\d\d|\d{8}[T _]\d{2,6}Z?")
"""A stamp that is one number: since 1970, a spreadsheet's day, or digits run together."""

NUMBER = re.compile(r"[-+−]?[\d.,' ]*\d([eE][-+]?\d+)?")


def bare(cell: str) -> str:
    """A cell without the spaces and the ="..." with which exports keep spreadsheets off it."""
    return cell.strip(" \t'\"=\ufeff")


def looks_like(pattern: re.Pattern[str], cell: str) -> bool:
    return len(cell) < 100 and pattern.fullmatch(bare(cell)) is not None
